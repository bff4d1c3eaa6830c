package txservice

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// group is a service's view of one group. Three prefixes of its log matter, each
// within the last:
//
//	tip      is decided, as far as this service knows without a gap;
//	applied  is written to the store, data and entries, and can be read at;
//	floor    is recorded by the acceptor, and so survives a crash.
//
// All of it is either in the store or can be learned again from other sites.
type group struct {
	svc  *Service
	name txlog.Group

	acceptor acceptor
	applier  applier
	catcher  worker
	bounds   atomic.Pointer[bounds]
	// pulling is held by the one goroutine that fetches from other sites, which
	// alone uses copier.
	pulling turns
	copier  copier

	mu      sync.Mutex
	tip     txlog.Chain
	applied txlog.Chain
	floor   txlog.Position
	// space is the group's part of the cell cache.
	space cellcache.Space
	// voted is the highest position that the acceptor was seen to hold.
	voted txlog.Position
	// movedAt is when the tip last moved, if it has, and move its number for gossip.
	movedAt time.Time
	move    uint64

	decisions, applications waiters
	learner
	goals
	confirmations
	leadership
	fitness
	collection
}

// openGroup reads a group's state. first is asked only if there is none yet. Each
// step has a deadline of its own, so that a slow store gets through them all.
func openGroup(s *Service, name txlog.Group, first func() (txlog.Membership, error)) (*group, error) {
	g := &group{svc: s, name: name, pulling: make(turns, 1), space: s.newSpace()}
	g.applier.init(&s.tasks, g.apply)
	g.catcher.init(&s.tasks, g.catchUp)
	g.bounds.Store(&bounds{})
	if _, err := g.loadBounds(s.quick.context()); err != nil {
		return nil, err
	}
	state, err := g.acceptor.open(s.patient.context(), g, first)
	if err != nil {
		return nil, err
	}
	if err := g.audit(state.Floor); err != nil {
		return nil, err
	}
	g.tip, g.applied = state.Floor, state.Floor
	g.passAt, g.sweptAt = time.Now(), time.Now()
	g.timeline.note(time.Now(), g.tip.Position, 0)
	g.meet()
	g.noteAcceptor(state)
	return g, nil
}

// chain returns the decided prefix.
func (g *group) chain() txlog.Chain {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.tip
}

func (g *group) appliedChain() txlog.Chain {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.applied
}

func (g *group) describe() (wire.GroupTip, uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return wire.GroupTip{
		Group: g.name, Decided: g.tip.Position, Applied: g.applied.Position, Horizon: g.tip.Horizon, Leader: g.lead.Site,
	}, g.move
}

// setTip moves the tip and wakes whoever waited for that. It needs g.mu.
func (g *group) setTip(tip txlog.Chain) {
	old := g.tip
	g.tip, g.movedAt, g.move = tip, time.Now(), g.svc.gossip.moves.Add(1)
	if tip.Members.Epoch != old.Members.Epoch || tip.PendingAt != old.PendingAt {
		g.meet()
		if g.name == txlog.System {
			members := tip.Members
			g.svc.groups.members.Store(&members)
		}
	}
	g.decisions.wake(tip.Position)
}

func (g *group) meet() {
	g.svc.peers.Meet(g.tip.Members)
	g.svc.peers.Meet(g.tip.Pending)
}

// tend does a group's share of the periodic work.
func (g *group) tend() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.applied.Position > g.floor {
		g.acceptor.flush()
	}
	if time.Since(g.movedAt) > g.svc.timeout {
		g.forget(0)
	}
	g.tendFitness()
	g.findOrphans()
	g.tendCollection()
}

// waiters holds a channel for each position that someone waits for, so that an
// entry wakes only its own.
type waiters map[txlog.Position]chan struct{}

// at returns a channel that is closed when a prefix that ends at now reaches p,
// or sooner if p is far off, which keeps the map small.
func (w *waiters) at(now, p txlog.Position) <-chan struct{} {
	p = min(p, now+4*txlog.Window)
	if *w == nil {
		*w = waiters{}
	}
	if (*w)[p] == nil {
		(*w)[p] = make(chan struct{})
	}
	return (*w)[p]
}

func (w *waiters) wake(through txlog.Position) {
	for p, c := range *w {
		if p <= through {
			close(c)
			delete(*w, p)
		}
	}
}

// await returns true once a prefix reaches p, and false if stop is closed first.
func (g *group) await(ctx context.Context, prefix *txlog.Chain, w *waiters, p txlog.Position, stop <-chan struct{}) (bool, error) {
	for {
		g.mu.Lock()
		if prefix.Position >= p {
			g.mu.Unlock()
			return true, nil
		}
		moved := w.at(prefix.Position, p)
		g.mu.Unlock()
		select {
		case <-moved:
		case <-stop:
			return false, nil
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
}

func (g *group) awaitDecided(ctx context.Context, p txlog.Position) error {
	_, err := g.await(ctx, &g.tip, &g.decisions, p, nil)
	return err
}

func (g *group) awaitApplied(ctx context.Context, p txlog.Position) error {
	_, err := g.await(ctx, &g.applied, &g.applications, p, nil)
	return err
}

// decidedWithin reports whether the tip reaches p in the given time.
func (g *group) decidedWithin(ctx context.Context, p txlog.Position, limit time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return g.awaitDecided(ctx, p) == nil
}
