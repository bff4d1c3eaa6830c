package gossip

import (
	"slices"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// Listener is the site, which takes in what the others say of themselves.
type Listener interface {
	CheckPeer(at peers.Service, peer *wire.Site) error
	Hear(peer *wire.Site)
}

// Follower is the service's groups, which catch up with those of the others.
type Follower interface {
	// Ready reports whether groups can be opened yet.
	Ready() bool
	// Expect has a group catch up with a position, in the background.
	Expect(name txlog.Group, decided txlog.Position)
}

// Greeter greets the other services, each on a goroutine of its own.
type Greeter struct {
	Scope   *work.Scope
	Peers   *peers.Peers
	Contact *Contact
	Site    Listener
	Groups  Follower
	// Supports is the service's newest level.
	Supports wire.Level

	// greeting holds the services that a goroutine is greeting.
	greeting sync.Map
}

// Tick starts to greet the services that have become neighbours.
func (g *Greeter) Tick() {
	for _, site := range g.Contact.Neighbours() {
		for _, to := range g.Peers.Services(site) {
			if _, running := g.greeting.LoadOrStore(to, true); !running && to != g.Peers.Self() {
				g.Scope.Go(func() {
					defer g.greeting.Delete(to)
					g.keepGreeting(to)
				})
			}
		}
	}
}

func (g *Greeter) isNeighbour(to peers.Service) bool {
	return slices.Contains(g.Contact.Neighbours(), to.Site) && slices.Contains(g.Peers.Services(to.Site), to)
}

// conversation is what one goroutine remembers of the service that it greets.
type conversation struct {
	with   peers.Service
	cursor wire.Cursor
	warned bool
}

func (g *Greeter) keepGreeting(to peers.Service) {
	life, timeout := g.Scope.Life(), g.Scope.Timeout()
	c := conversation{with: to}
	eager := peers.Backoff{Bound: 10 * time.Millisecond, Max: timeout / 4}
	for !g.Scope.Stopped() && g.isNeighbour(to) {
		switch more := g.greet(&c); {
		case more:
		case c.cursor != wire.Cursor{} || g.Contact.InTouch():
			_ = peers.Sleep(life, timeout/2) // the loop ends with the context
		default:
			_ = eager.Wait(life)
		}
	}
}

// greet sends one greeting, and reports whether the service has more to tell.
func (g *Greeter) greet(c *conversation) (more bool) {
	hello := &wire.Hello{Since: new(c.cursor), Members: g.Contact.site.Members(), Supports: g.Supports}
	reply, err := g.Peers.Call(g.Scope.Life(), c.with, &wire.Request{Hello: hello})
	if err != nil {
		return false
	}
	if err := g.Site.CheckPeer(c.with, reply.Site); err != nil {
		if !c.warned {
			g.Scope.Logger().Error(err)
		}
		c.warned = true
		return false
	}
	g.Contact.hearMembers(reply.Site.Members)
	if c.with.Site != g.Peers.Home() {
		g.Site.Hear(reply.Site)
	}
	if !g.Groups.Ready() {
		return false
	}
	for _, tip := range reply.Groups {
		g.Groups.Expect(tip.Group, tip.Decided)
	}
	c.cursor = reply.Site.Cursor
	if !reply.Site.More {
		g.Contact.noteFollowed(c.with.Site)
	}
	return reply.Site.More
}
