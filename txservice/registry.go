package txservice

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// registry holds a service's open groups.
type registry struct {
	svc *Service
	// ready is closed once system and members are set.
	ready   chan struct{}
	system  *group
	members atomic.Pointer[txlog.Membership]
	// cached is the size of the entries that all groups hold in memory.
	cached  atomic.Int64
	openers queue

	mu   sync.RWMutex
	open map[txlog.Group]*group
	// inOrder only grows, so a copy of the slice stays valid.
	inOrder []*group
	opening map[txlog.Group]*outcome
	// expected holds the groups that are known to exist, and are yet to open.
	expected map[txlog.Group]*expectation
}

type expectation struct {
	// decided is a position that some peer knows decided.
	decided txlog.Position
	// failedAt is when the last try to open the group failed. It is zero while
	// one is queued.
	failedAt time.Time
}

func (r *registry) init(s *Service) {
	r.svc, r.ready = s, make(chan struct{})
	r.openers.init(&s.tasks, s.timeout)
	r.expected = map[txlog.Group]*expectation{}
	r.open, r.opening = map[txlog.Group]*group{}, map[txlog.Group]*outcome{}
}

func (r *registry) all() []*group {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.inOrder
}

func (r *registry) find(name txlog.Group) *group {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.open[name]
}

func (r *registry) add(g *group) {
	r.mu.Lock()
	// First, so that no client finds the group open and not known to be behind.
	if e := r.expected[g.name]; e != nil {
		g.want(e.decided)
		delete(r.expected, g.name)
	}
	r.open[g.name], r.inOrder = g, append(r.inOrder, g)
	r.mu.Unlock()
	// Only now, or a peer's cursor could pass the move before the group is listed.
	g.mu.Lock()
	defer g.mu.Unlock()
	g.move = r.svc.gossip.moves.Add(1)
}

func (r *registry) openSystem() error {
	g, err := openGroup(r.svc, txlog.System, func() (txlog.Membership, error) {
		return r.svc.site.current.Load().Roster, nil
	})
	if err != nil {
		return err
	}
	r.system = g
	members := g.chain().Members
	r.members.Store(&members)
	r.add(g)
	close(r.ready)
	r.svc.site.tend()
	return nil
}

// expectAll expects every group that the site knows of after a name, so that it
// finishes their open positions and tells its peers how far they are. It leaves
// the name where a failure stopped it.
func (r *registry) expectAll(after *txlog.Group) error {
	for {
		names, err := r.svc.groupNames(r.svc.quick.context(), *after+"\x00")
		if err != nil || len(names) == 0 {
			return err
		}
		for _, name := range names {
			r.expect(name, 0)
			*after = name
		}
	}
}

// expect has a group opened in the background, and then catch up with a position.
// So a group that cannot be opened holds up no other.
func (r *registry) expect(name txlog.Group, decided txlog.Position) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if g := r.open[name]; g != nil {
		g.want(decided)
		return
	}
	e := r.expected[name]
	if e == nil {
		e = &expectation{}
		r.expected[name] = e
		r.openLater(name, e)
	}
	e.decided = max(e.decided, decided)
}

// openLater needs r.mu.
func (r *registry) openLater(name txlog.Group, e *expectation) {
	e.failedAt = time.Time{}
	r.openers.add(func() bool {
		if _, err := r.get(r.svc.life, name, false); err != nil {
			r.svc.complain(r.svc.log.WithError(err).WithField("group", quoted(name)), "opening a group failed; trying again")
			r.mu.Lock()
			e.failedAt = time.Now()
			r.mu.Unlock()
		}
		return false
	})
}

// tend tries again to open the groups that failed.
func (r *registry) tend() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for name, e := range r.expected {
		if !e.failedAt.IsZero() && time.Since(e.failedAt) > r.svc.timeout/4 {
			r.openLater(name, e)
		}
	}
}

// get returns a group, opening it if need be. With create set, a group that
// nobody has used yet is entered in the system group.
func (r *registry) get(ctx context.Context, name txlog.Group, create bool) (*group, error) {
	for {
		if g := r.find(name); g != nil {
			return g, nil
		}
		r.mu.Lock()
		opening, busy := r.opening[name]
		if _, open := r.open[name]; open {
			r.mu.Unlock()
			continue
		}
		if !busy {
			opening = newOutcome()
			r.opening[name] = opening
			r.svc.tasks.spawn(func() { opening.finish(r.openOne(name, create)) })
		}
		r.mu.Unlock()
		// Those who joined another's try make their own after it, with their own create.
		if err := opening.wait(ctx); err != nil && (!busy || ctx.Err() != nil) {
			return nil, err
		}
	}
}

// openOne goes on when the request that began it has run out of time.
func (r *registry) openOne(name txlog.Group, create bool) error {
	s := r.svc
	g, err := openGroup(s, name, func() (txlog.Membership, error) { return s.firstMembers(s.patient.context(), name, create) })
	if err == nil {
		r.add(g)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.opening, name)
	return err
}

func (r *registry) list(ctx context.Context, req *wire.Groups, reply *wire.Reply) error {
	if req.Confirm {
		if err := r.system.confirm(ctx); err != nil {
			return err
		}
	}
	names, err := r.svc.groupNames(ctx, req.From)
	if err != nil {
		return err
	}
	if req.From == txlog.System {
		names = append([]txlog.Group{txlog.System}, names...)
	}
	for _, name := range names {
		tip := wire.GroupTip{Group: name}
		if g := r.find(name); g != nil {
			tip, _ = g.describe()
		}
		reply.Groups = append(reply.Groups, tip)
	}
	return nil
}
