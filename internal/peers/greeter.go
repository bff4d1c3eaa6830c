package peers

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/transport"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// ErrReplaced means that another cluster stands where the client's did.
var ErrReplaced = errors.New("the cluster was replaced")

// errOtherCluster is the failure of a service that belongs to another cluster.
var errOtherCluster = errors.New("belongs to a cluster that was formed anew")

// greeter tells the client's cluster from a new one at the same addresses, with
// the same id and key, as after a restore. The client's positions and ids would
// mean something else there.
//
// A cluster is known by its roster, which has the random incarnations of its first
// stores. Only a Hello shows that, so the greeter asks each service once, and again
// whenever its session changes, as it does when another process takes its address.
type greeter struct {
	peers *Peers
	life  context.Context
	// heard is told what a service of the client's cluster said. It runs without mu.
	heard func(*wire.Site)

	mu sync.Mutex
	// roster is that of the first service to answer.
	roster txlog.Membership
	latest map[Service]*greeting
	// foreign holds the services whose last word was another roster.
	foreign map[Service]bool
}

// greeting is one Hello. The rest is set when done is closed.
type greeting struct {
	done chan struct{}
	// over is set just before done is closed. Every call looks, and a channel has a lock.
	over atomic.Bool
	// known is set if the service showed the client's roster, in that session.
	known   bool
	session transport.Session
	err     error
}

func newGreeter(life context.Context, p *Peers, heard func(*wire.Site)) *greeter {
	return &greeter{peers: p, life: life, heard: heard, latest: map[Service]*greeting{}, foreign: map[Service]bool{}}
}

func (g *greeting) finished() bool { return g.over.Load() }

// before keeps a commit from reaching another cluster, where it could take effect
// on the strength of what it read in this one. Other requests need not wait, since
// their replies are verified.
func (g *greeter) before(ctx context.Context, to Service, req *wire.Request) error {
	if req.Commit != nil || req.Across != nil || g.isForeign(to) {
		return g.verify(ctx, to)
	}
	// The first greeting travels beside the first request.
	g.start(to, func(*greeting) bool { return true })
	return nil
}

func (g *greeter) isForeign(s Service) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.foreign[s]
}

// verify returns nil if the process that now answers as the service is of the
// client's cluster.
func (g *greeter) verify(ctx context.Context, s Service) error {
	holds := func(last *greeting) bool {
		session, recent := g.peers.Session(s)
		return last.known && last.session == session && (recent || g.peers.isLocal(s))
	}
	last := g.start(s, holds)
	if last.finished() {
		return last.err
	}
	select {
	case <-last.done:
		return last.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// refresh asks a service for its news, in the background.
func (g *greeter) refresh(s Service) { g.start(s, func(*greeting) bool { return false }) }

// start returns the latest greeting if it is under way or good enough, and else a
// new one.
func (g *greeter) start(s Service, good func(*greeting) bool) *greeting {
	g.mu.Lock()
	defer g.mu.Unlock()
	if last := g.latest[s]; last != nil && (!last.finished() || good(last)) {
		return last
	}
	next := &greeting{done: make(chan struct{})}
	g.latest[s] = next
	go func() {
		defer close(next.done)
		defer next.over.Store(true)
		next.known, next.err = g.greet(s)
		next.session, _ = g.peers.Session(s)
		g.mu.Lock()
		defer g.mu.Unlock()
		g.foreign[s] = errors.Is(next.err, errOtherCluster)
	}()
	return next
}

func (g *greeter) greet(s Service) (known bool, err error) {
	reply, err := g.peers.Call(g.life, s, &wire.Request{Hello: &wire.Hello{}})
	switch {
	case err != nil && g.life.Err() != nil:
		return false, transport.ErrClosed
	case err != nil:
		return false, err
	}
	if known, err = g.recognize(s, reply.Site); known {
		g.heard(reply.Site)
	}
	return known, err
}

// recognize adopts the first roster that it is shown, and refuses all else after.
func (g *greeter) recognize(s Service, site *wire.Site) (known bool, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.roster.Epoch == 0 && site.Formed:
		g.roster = site.Roster
	case g.roster.Epoch == 0:
		return false, nil
	case !site.Formed:
		return false, fmt.Errorf("site %s: %w", s.Site, &wire.Error{Message: site.Problem})
	case !g.roster.SameVoters(site.Roster):
		return false, fmt.Errorf("site %s %w", s.Site, errOtherCluster)
	}
	return true, nil
}
