// Package catalog holds the groups that a service has open.
//
// A group opens when a request names it, or when the store or a peer shows that it
// exists. Opening reads the store, and may have to commit in the system group, so it
// runs in the background and outlasts a request that gives up.
//
//   - A group is opened once, however many ask at the same time.
//   - A group that cannot be opened holds up no other, and is tried again.
//   - The system group opens first, since the others are listed in it.
package catalog

import (
	"context"
	"iter"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// Group is what a catalog needs of an open group.
type Group interface {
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
}

// idleTicks is how many of a catalog's ticks pass for each one of an idle group.
const idleTicks = 4

// Catalog holds a service's open groups. It is safe for concurrent use.
type Catalog[G Group] struct {
	scope *work.Scope
	// openGroup enters a group that nobody has used yet, if create is set.
	openGroup func(name txlog.Group, create bool) (G, error)
	openers   *work.Queue
	// ready is finished once the system group is open.
	ready *work.Future
	// ticks belongs to the one goroutine that calls Tick.
	ticks int

	mu   sync.RWMutex
	open map[txlog.Group]G
	// inOrder only grows, so a copy of the slice stays valid.
	inOrder []G
	opening map[txlog.Group]*work.Future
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

// New returns a catalog with no groups, which opens them with a function.
func New[G Group](scope *work.Scope, open func(name txlog.Group, create bool) (G, error)) *Catalog[G] {
	return &Catalog[G]{
		scope: scope, openGroup: open, openers: work.NewQueue(scope, scope.Timeout()), ready: work.NewFuture(),
		open: map[txlog.Group]G{}, opening: map[txlog.Group]*work.Future{}, expected: map[txlog.Group]*expectation{},
	}
}

// OpenSystem opens the system group. Until that has succeeded, no other may be
// asked for.
func (c *Catalog[G]) OpenSystem() error {
	err := c.openOne(txlog.System, false)
	if err == nil {
		c.ready.Finish(nil)
	}
	return err
}

// Ready reports whether the system group is open.
func (c *Catalog[G]) Ready() bool { return c.ready.Finished() }

// BecomesReady returns a channel that is closed once the system group is open.
func (c *Catalog[G]) BecomesReady() <-chan struct{} { return c.ready.Done() }

// Find returns a group if it is open.
func (c *Catalog[G]) Find(name txlog.Group) (G, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	g, open := c.open[name]
	return g, open
}

func (c *Catalog[G]) all() []G {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.inOrder
}

// Tips yields a tip and the number of its latest move: first for the system group,
// and then for each group that has moved since a number.
func (c *Catalog[G]) Tips(since uint64) iter.Seq2[wire.GroupTip, uint64] {
	return func(yield func(wire.GroupTip, uint64) bool) {
		for i, g := range c.all() {
			if (i == 0 || g.LastMove() > since) && !yield(g.Describe()) {
				return
			}
		}
	}
}

// Get returns a group, and opens it if need be. With create set, a group that
// nobody has used yet is entered in the system group.
func (c *Catalog[G]) Get(ctx context.Context, name txlog.Group, create bool) (G, error) {
	for {
		g, open := c.Find(name)
		if open {
			return g, nil
		}
		opening, joined := c.startOpening(name, create)
		// Those who joined another's try make their own after it, with their own create.
		if err := opening.Wait(ctx); err != nil && (!joined || ctx.Err() != nil) {
			return g, err
		}
	}
}

// startOpening returns the try at opening a group, and whether it is another's.
func (c *Catalog[G]) startOpening(name txlog.Group, create bool) (try *work.Future, joined bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if try, joined = c.opening[name]; joined {
		return try, true
	}
	try = work.NewFuture()
	if _, open := c.open[name]; open {
		try.Finish(nil)
		return try, true
	}
	c.opening[name] = try
	c.scope.Go(func() {
		err := c.openOne(name, create)
		c.mu.Lock()
		delete(c.opening, name)
		c.mu.Unlock()
		try.Finish(err)
	})
	return try, false
}

func (c *Catalog[G]) openOne(name txlog.Group, create bool) error {
	g, err := c.openGroup(name, create)
	if err != nil {
		return err
	}
	c.mu.Lock()
	// First, so that no client finds the group open and not known to be behind.
	if e := c.expected[name]; e != nil {
		g.StartCatchUp(e.decided)
		delete(c.expected, name)
	}
	c.open[name] = g
	c.inOrder = append(c.inOrder, g)
	c.mu.Unlock()
	// Only now, or a peer's cursor could pass the move before the group is listed.
	g.CountAsMoved()
	return nil
}

// Expect has a group opened in the background, and then catch up with a position.
func (c *Catalog[G]) Expect(name txlog.Group, decided txlog.Position) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if g, open := c.open[name]; open {
		g.StartCatchUp(decided)
		return
	}
	e := c.expected[name]
	if e == nil {
		e = &expectation{}
		c.expected[name] = e
		c.openLater(name, e)
	}
	e.decided = max(e.decided, decided)
}

// openLater needs the lock.
func (c *Catalog[G]) openLater(name txlog.Group, e *expectation) {
	e.failedAt = time.Time{}
	c.openers.Add(func() bool {
		if _, err := c.Get(c.scope.Life(), name, false); err != nil {
			c.scope.Warn(c.scope.GroupLogger(name).WithError(err), "opening a group failed; trying again")
			c.mu.Lock()
			e.failedAt = time.Now()
			c.mu.Unlock()
		}
		return false
	})
}

// Tick tries again to open the groups that failed, and ticks those that are open.
// Idle ones take turns, since there may be thousands. Calls must not overlap.
func (c *Catalog[G]) Tick() {
	c.mu.Lock()
	for name, e := range c.expected {
		if !e.failedAt.IsZero() && time.Since(e.failedAt) > c.scope.Timeout()/4 {
			c.openLater(name, e)
		}
	}
	c.mu.Unlock()
	c.ticks++
	for i, g := range c.all() {
		if (i+c.ticks)%idleTicks == 0 || !g.Idle() {
			g.Tick()
		}
	}
}
