// Package catalog holds the groups that a service knows, and keeps the busy ones open.
//
// A group opens when a request names it, when the store or a peer shows that it exists
// or has moved, and when its history is due to be collected. Opening reads the store,
// and may have to commit in the system group, so it runs in the background and outlasts
// a request that gives up. A group that nobody uses is retired, and then rests: all
// that stays in memory is a memo, which says how far it was and when to open it again.
//
//   - A group is opened once, however many ask at the same time.
//   - A group is retired only while no request holds it and it has no work under way.
//   - A group that cannot be opened holds up no other, and is tried again.
//   - The system group opens first, since the others are listed in it, and never rests.
package catalog

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// Group is what a catalog needs of an open group.
type Group[M Memo] interface {
	// StartCatchUp starts to catch up with a position that a peer knows decided.
	StartCatchUp(txlog.Position)
	// CountAsMoved has peers hear of the group at their next greeting.
	CountAsMoved()
	// Describe returns the group's tip and the number of its latest move.
	Describe() (wire.GroupTip, uint64)
	// LastMove returns the number of the latest move, at less cost than Describe.
	LastMove() uint64
	// Tick does the group's periodic work.
	Tick()
	// Idle reports whether none of the periodic work is urgent.
	Idle() bool
	// AtRest reports whether the group is idle, and has no other work under way.
	AtRest() bool
	// Retire ends a group that is at rest, or returns false. It waits for nothing.
	Retire() (M, bool)
}

// Memo is what stays of a group that rests. It never changes.
type Memo interface {
	// Tip returns the group's tip, without its name.
	Tip() wire.GroupTip
}

// Options says how a catalog opens groups, and how long it keeps them.
type Options[G Group[M], M Memo] struct {
	Scope *work.Scope
	// Open enters a group that nobody has used yet, if create is set. The memo is zero
	// unless the group has rested.
	Open func(name txlog.Group, create bool, memo M) (G, error)
	// Due reports whether a group that rests has work to do.
	Due func(memo M, now time.Time) bool
	// IdleTime is how long a group stays open without being used.
	IdleTime time.Duration
	// MaxOpen is the number of open groups beyond which the least recently used rest sooner.
	MaxOpen int
}

// Catalog holds a service's groups. It is safe for concurrent use.
type Catalog[G Group[M], M Memo] struct {
	options Options[G, M]
	// ready is finished once the system group is open.
	ready  *work.Future
	system G
	// ticks belongs to the one goroutine that calls Tick.
	ticks int
	// clock is the time from start to the last tick, which spares requests a look at
	// the real one.
	start time.Time
	clock atomic.Int64

	mu     sync.RWMutex
	byName map[txlog.Group]*entry[G, M]
	// entries only grows, and open is replaced when it shrinks, so copies stay valid.
	// open may still list groups that were retired since the last tick, so many of them.
	entries []*entry[G, M]
	open    []*opened[G, M]
	retired int
	opening map[txlog.Group]*work.Future
	// restingMove is the number of the latest move of any group that was retired.
	restingMove uint64
	visits      visits
}

// entry is a group that has been open. The catalog's lock guards it.
type entry[G Group[M], M Memo] struct {
	name txlog.Group
	// open is nil while the group rests, and memo and move then describe it.
	open *opened[G, M]
	memo M
	move uint64
}

// opened is one stretch of a group's being open.
type opened[G Group[M], M Memo] struct {
	entry *entry[G, M]
	group G
	// users counts those who hold the group. It rises only under the catalog's lock.
	users atomic.Int64
	// usedAt is the catalog's clock at the last use, or never.
	usedAt atomic.Int64
}

// never is the time of a use that has not happened, and lies before any other.
const never = -1 << 62

// New returns a catalog with no groups.
func New[G Group[M], M Memo](o Options[G, M]) *Catalog[G, M] {
	return &Catalog[G, M]{
		options: o, ready: work.NewFuture(), start: time.Now(),
		byName: map[txlog.Group]*entry[G, M]{}, opening: map[txlog.Group]*work.Future{},
		visits: visits{queue: work.NewQueue(o.Scope, o.Scope.Timeout())},
	}
}

// OpenSystem opens the system group. Until that has succeeded, no other may be
// asked for.
func (c *Catalog[G, M]) OpenSystem() error {
	if err := c.openOne(txlog.System, false, false); err != nil {
		return err
	}
	c.system = c.holdIfOpen(txlog.System).group // for good
	c.ready.Finish(nil)
	return nil
}

// Ready reports whether the system group is open.
func (c *Catalog[G, M]) Ready() bool { return c.ready.Finished() }

// BecomesReady returns a channel that is closed once the system group is open.
func (c *Catalog[G, M]) BecomesReady() <-chan struct{} { return c.ready.Done() }

// System returns the system group, once the catalog is ready.
func (c *Catalog[G, M]) System() G { return c.system }

// Knows reports whether a group has been open, or is known to exist.
func (c *Catalog[G, M]) Knows(name txlog.Group) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.byName[name] != nil || c.visits.expected[name] != nil
}

// Use calls use with a group, which stays open until that returns. With create set, a
// group that nobody has used yet is entered in the system group.
func (c *Catalog[G, M]) Use(ctx context.Context, name txlog.Group, create bool, use func(G) error) error {
	o, err := c.hold(ctx, name, create, true)
	if err != nil {
		return err
	}
	defer o.release()
	defer c.noteUse(o)
	return use(o.group)
}

func (c *Catalog[G, M]) noteUse(o *opened[G, M]) {
	if now := c.clock.Load(); o.usedAt.Load() != now {
		o.usedAt.Store(now)
	}
}

func (o *opened[G, M]) release() { o.users.Add(-1) }

func (c *Catalog[G, M]) holdIfOpen(name txlog.Group) *opened[G, M] {
	c.mu.RLock()
	defer c.mu.RUnlock()
	e := c.byName[name]
	if e == nil || e.open == nil {
		return nil
	}
	e.open.users.Add(1)
	return e.open
}

// hold opens a group if need be, which counts as a use if it is for a request.
func (c *Catalog[G, M]) hold(ctx context.Context, name txlog.Group, create, request bool) (*opened[G, M], error) {
	for {
		if o := c.holdIfOpen(name); o != nil {
			return o, nil
		}
		opening, joined := c.startOpening(name, create, request)
		// Those who joined another's try make their own after it, with their own create.
		if err := opening.Wait(ctx); err != nil && (!joined || ctx.Err() != nil) {
			return nil, err
		}
	}
}

// startOpening returns the try at opening a group, and whether it is another's.
func (c *Catalog[G, M]) startOpening(name txlog.Group, create, request bool) (try *work.Future, joined bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if try, joined = c.opening[name]; joined {
		return try, true
	}
	try = work.NewFuture()
	if e := c.byName[name]; e != nil && e.open != nil {
		try.Finish(nil)
		return try, true
	}
	c.opening[name] = try
	c.options.Scope.Go(func() {
		err := c.openOne(name, create, request)
		c.mu.Lock()
		delete(c.opening, name)
		c.mu.Unlock()
		try.Finish(err)
	})
	return try, false
}

func (c *Catalog[G, M]) openOne(name txlog.Group, create, request bool) error {
	var memo, none M
	c.mu.RLock()
	e := c.byName[name]
	if e != nil {
		memo = e.memo
	}
	c.mu.RUnlock()
	g, err := c.options.Open(name, create, memo)
	if err != nil {
		return err
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if e == nil {
		e = &entry[G, M]{name: name}
		c.byName[name] = e
		c.entries = append(c.entries, e)
	}
	// Under the lock, so that no client finds the group open and not known to be behind.
	if decided, expected := c.visits.arrive(name); expected {
		g.StartCatchUp(decided)
	}
	e.open, e.memo = &opened[G, M]{entry: e, group: g}, none
	e.open.usedAt.Store(never)
	if request {
		c.noteUse(e.open)
	}
	c.open = append(c.open, e.open)
	// Under it too, or a peer's cursor could pass the move before the group is listed.
	g.CountAsMoved()
	return nil
}
