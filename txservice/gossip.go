package txservice

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// tipsPerHello bounds the groups in one reply.
const tipsPerHello = 2048

// gossip greets every other service twice per timeout. The replies form the
// cluster, measure the round trips and name the groups that have moved, which
// is how a site finds out what it missed.
type gossip struct {
	svc     *Service
	process uint64
	// moves counts the times that any group has moved here.
	moves    atomic.Uint64
	greeting sync.Map // the services that a goroutine is greeting
	// inTouchUntil is when a majority's news will be two timeouts old.
	inTouchUntil atomic.Pointer[time.Time]

	mu sync.Mutex
	// followed is when the site last took in all that each other had to tell.
	followed map[string]time.Time
	// newest is the latest membership that a peer has named.
	newest txlog.Epoch
}

func (p *gossip) init(s *Service) {
	p.svc, p.process, p.followed = s, rand.Uint64(), map[string]time.Time{}
}

// neighbours returns the sites that may hold what this one lacks: the members, or
// all that it has heard of if its idea of the members may be out of date.
func (s *Service) neighbours() []string {
	members := s.members()
	if members.Has(s.site.voter()) && s.gossip.inTouch() && !s.gossip.heardOfAfter(members.Epoch) {
		return members.Sites()
	}
	return s.peers.Sites()
}

// hearMembers takes in a peer's idea of the members.
func (p *gossip) hearMembers(members txlog.Membership) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if members.Epoch > p.newest {
		p.newest = members.Epoch
		p.svc.peers.Meet(members)
	}
}

func (p *gossip) heardOfAfter(epoch txlog.Epoch) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.newest > epoch
}

func (p *gossip) tend() {
	for _, site := range p.svc.neighbours() {
		for _, to := range p.svc.peers.Services(site) {
			if _, running := p.greeting.LoadOrStore(to, true); !running && to != p.svc.self {
				p.svc.tasks.spawn(func() {
					defer p.greeting.Delete(to)
					p.greet(to)
				})
			}
		}
	}
}

func (p *gossip) greet(to peers.Service) {
	s := p.svc
	var cursor wire.Cursor
	warned := false
	eager := peers.Backoff{Bound: 10 * time.Millisecond, Max: s.timeout / 4}
	for s.life.Err() == nil && slices.Contains(s.neighbours(), to.Site) && slices.Contains(s.peers.Services(to.Site), to) {
		reply, err := s.peers.Call(s.life, to, &wire.Request{Hello: &wire.Hello{Since: &cursor, Members: s.members()}})
		if err == nil {
			if err = p.vet(to, reply.Site); err != nil && !warned {
				s.log.Error(err)
				warned = true
			}
		}
		if err == nil {
			p.hearMembers(reply.Site.Members)
			if to.Site != s.self.Site {
				s.site.hear(reply.Site)
			}
			if p.follow(reply.Groups) {
				if cursor = reply.Site.Cursor; reply.Site.More {
					continue
				}
				p.touch(to.Site)
			}
		}
		if cursor != (wire.Cursor{}) || p.inTouch() {
			_ = peers.Sleep(s.life, s.timeout/2) // the loop ends with the context
		} else {
			_ = eager.Wait(s.life)
		}
	}
}

func (p *gossip) touch(site string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	members, now := p.svc.members(), time.Now()
	p.followed[site], p.followed[p.svc.self.Site] = now, now
	var times []time.Time
	for _, m := range members.Members {
		times = append(times, p.followed[m.Site])
	}
	slices.SortFunc(times, func(a, b time.Time) int { return b.Compare(a) })
	p.inTouchUntil.Store(new(times[members.Majority()-1].Add(2 * p.svc.timeout)))
}

// inTouch reports whether the site has heard from a majority lately.
func (p *gossip) inTouch() bool {
	until := p.inTouchUntil.Load()
	return until != nil && time.Now().Before(*until) || len(p.svc.members().Members) == 1
}

// vet refuses a service that has the cluster's key but is not what it should be.
func (p *gossip) vet(to peers.Service, peer *wire.Site) error {
	if peer.Voter.Site != to.Site {
		return fmt.Errorf("the service at %s is site %q, not %s: correct the cluster file", to.Addr, peer.Voter.Site, to.Site)
	}
	if id := p.svc.site.current.Load(); id.Formed && peer.Formed && !id.Roster.SameVoters(peer.Roster) {
		return fmt.Errorf("site %s formed a cluster of its own: empty its store and start it with a cluster file that lists every site", to.Site)
	}
	return nil
}

// follow starts to catch up with a peer's groups, and reports whether it could.
func (p *gossip) follow(tips []wire.GroupTip) bool {
	if !isClosed(p.svc.groups.ready) {
		return false
	}
	for _, tip := range tips {
		p.svc.groups.expect(tip.Group, tip.Decided)
	}
	return true
}

func (p *gossip) hello(req *wire.Hello, reply *wire.Reply) {
	s := p.svc
	id, config := s.site.current.Load(), s.config.Load()
	reply.Site = &wire.Site{
		Voter: id.Voter, Roster: id.Roster, Formed: id.Formed, Members: s.members(),
		Ages: append(slices.Clip(id.Seen), wire.Age{Voter: id.Voter, Count: id.Age}),
	}
	if req.Since != nil {
		p.hearMembers(req.Members)
		p.moved(*req.Since, reply)
		return
	}
	reply.Site.Problem, reply.Site.WAN = cmp.Or(s.site.problem(), s.sickness()), describeWAN(config.WAN)
	sites := s.peers.Sites()
	if reply.Site.Members.Has(id.Voter) {
		sites = reply.Site.Members.Sites()
	}
	for _, site := range sites {
		if site != s.self.Site {
			reply.Site.Peers = append(reply.Site.Peers, wire.Peer{Site: site, RTT: s.peers.Distance(site), Lost: s.peers.Down(site)})
		}
	}
	for _, key := range config.Keys {
		reply.Site.Keys = append(reply.Site.Keys, cluster.Fingerprint(key))
	}
}

// moved lists the groups that have moved since a cursor, the oldest move first.
func (p *gossip) moved(since wire.Cursor, reply *wire.Reply) {
	if since.Process != p.process {
		since.Move = 0
	}
	reply.Site.Cursor = wire.Cursor{Process: p.process, Move: p.moves.Load()}
	if since.Move == reply.Site.Cursor.Move {
		return
	}
	type move struct {
		at  uint64
		tip wire.GroupTip
	}
	var moves []move
	for _, g := range p.svc.groups.all() {
		if tip, at := g.describe(); at > since.Move {
			moves = append(moves, move{at, tip})
		}
	}
	slices.SortFunc(moves, func(a, b move) int { return cmp.Compare(a.at, b.at) })
	if len(moves) > tipsPerHello {
		moves = moves[:tipsPerHello]
		reply.Site.Cursor.Move, reply.Site.More = min(reply.Site.Cursor.Move, moves[tipsPerHello-1].at), true
	}
	// A peer can open a group only once the system group has told it of that.
	if isClosed(p.svc.groups.ready) {
		tip, _ := p.svc.groups.system.describe()
		reply.Groups = append(reply.Groups, tip)
	}
	for _, m := range moves {
		reply.Groups = append(reply.Groups, m.tip)
	}
}

func describeWAN(links []cluster.Link) string {
	parts := make([]string, len(links))
	for i, l := range links {
		parts[i] = fmt.Sprintf("%s-%s %v", l.A, l.B, l.RTT)
		if l.Jitter > 0 {
			parts[i] += fmt.Sprintf(" jitter %v", l.Jitter)
		}
		if l.Loss > 0 {
			parts[i] += fmt.Sprintf(" loss %.4g%%", 100*l.Loss)
		}
	}
	return strings.Join(parts, ", ")
}
