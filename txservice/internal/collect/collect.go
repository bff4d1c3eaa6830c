// Package collect removes the history that no transaction can read any more.
//
// It takes two steps. Some service commits a new horizon to the group's log, which
// ends the transactions that began below it, at every site alike. Each site then
// sweeps its own store up to there, in its own time.
//
//   - A sweep stores the floor, then the bounds, and only then deletes.
//   - No site waits for another. One that falls behind the horizon takes a snapshot.
//   - Clocks and [Pins] only choose when. Safety rests on the bounds alone.
package collect

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// passesPerHistory is how often per history window a group is collected.
const passesPerHistory = 8

// Store is the two ways of [store.Store] to delete.
type Store interface {
	Trim(ctx context.Context, group store.Group, through store.Position) error
	Collect(ctx context.Context, group store.Group, keep store.Window, from string, maxRows int) (store.Sweep, error)
}

// Options is what all of a service's groups are collected with.
type Options struct {
	Scope    *work.Scope
	Peers    *peers.Peers
	Store    Store
	Counters *counters.Counters
	// Voter returns the site's present incarnation.
	Voter func() txlog.Voter
	// History returns how much of the past the cluster keeps.
	History func() time.Duration
}

// Shared is the options, and the state that the groups have in common. Horizons and
// sweeps queue apart, so that a site's own slow store does not hold up the others.
type Shared struct {
	Options
	horizons, sweeps *work.Queue
	// unswept counts the groups that have old versions waiting for a sweep.
	unswept atomic.Int64
}

// NewShared returns empty queues.
func NewShared(o Options) *Shared {
	turn := work.LongTimeouts * o.Scope.Timeout()
	return &Shared{Options: o, horizons: work.NewQueue(o.Scope, turn), sweeps: work.NewQueue(o.Scope, turn)}
}

// Replica is the service's replica of the group.
type Replica interface {
	Tip() txlog.Chain
	Status() driver.Status
	Lead() paxos.Lead
	// Unfit says why the service should not lead the group now, or is nil.
	Unfit() error
	AwaitApplied(context.Context, txlog.Position) error
}

// BoundsRecord is the group's [data.Bounds] in the store.
type BoundsRecord interface {
	Bounds() *data.Bounds
	LoadBounds(context.Context) (*data.Bounds, error)
	ChangeBounds(context.Context, func(*data.Bounds)) (*data.Bounds, error)
}

// Committer commits the service's own transactions.
type Committer interface {
	NewTx() *txlog.Tx
	CommitOwn(context.Context, *txlog.Tx) error
}

// Log is the decided log.
type Log interface {
	// Entries returns a page of it.
	Entries(ctx context.Context, from txlog.Position, maxBytes int) ([]txlog.Logged, error)
}

// Floor is the prefix that the site holds durably.
type Floor interface {
	// RaiseFloor makes the applied prefix survive a crash.
	RaiseFloor(context.Context) error
}

// Catcher brings the log up to the other sites'.
type Catcher interface {
	// Behind reports whether the site may have missed much of the log.
	Behind() bool
}

// Parts are the other parts of one group.
type Parts struct {
	Group     txlog.Group
	Replica   Replica
	Bounds    BoundsRecord
	Committer Committer
	Pins      *Pins
	Log       Log
	Floor     Floor
	Catcher   Catcher
}

// Collector decides when one group's horizon rises and its store is swept. It is
// safe for concurrent use.
type Collector struct {
	shared *Shared
	parts  *Parts

	mu sync.Mutex
	progress
	// cutShort is set if a failure or a pin kept the last pass from all that was due.
	cutShort bool
	// raising and sweep are the work under way.
	raising bool
	sweep   *sweep

	// sweeper belongs to the sweep under way, which needs no lock for it.
	sweeper sweeper
}

// progress is the part of a collector's state that outlasts a rest of its group.
type progress struct {
	timeline timeline
	// bytesBefore is the size of the entries that were seen before the group last opened.
	bytesBefore int64
	// passAt is when the last pass began.
	passAt time.Time
	// sweptAt is when the last sweep ended, and sweptBytes how far in the timeline.
	sweptAt    time.Time
	sweptBytes int64
	// unswept is set while the group is counted in the shared count.
	unswept bool
	drops   dropWait
}

// New returns the collector of a group that has just opened.
func New(shared *Shared, parts Parts) *Collector {
	now := time.Now()
	c := &Collector{shared: shared, parts: &parts, progress: progress{passAt: now, sweptAt: now}}
	c.sweeper = sweeper{shared: shared, parts: c.parts}
	c.timeline.note(now, parts.Replica.Status().Decided, 0, 0)
	return c
}

// Tick starts the work that is due, and waits for none.
func (c *Collector) Tick() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, history, status := time.Now(), c.shared.History(), c.parts.Replica.Status()
	c.timeline.note(now, status.Decided, c.bytesBefore+status.DecidedBytes, history/samplesPerHistory)
	c.countUnswept()
	c.followDrops()
	pause := history / passesPerHistory
	if c.cutShort {
		pause = min(pause, c.shared.Scope.Timeout())
	}
	if now.Sub(c.passAt) < pause {
		return
	}
	c.passAt = now
	c.cutShort = false
	if !c.raising && c.horizonDue(history) {
		c.raising = true
		c.shared.horizons.Add(func() bool {
			c.raiseInBackground(history)
			return false
		})
	}
	c.sweepIfDue()
}

// countUnswept needs the lock.
func (c *Collector) countUnswept() {
	unswept := c.parts.Bounds.Bounds().Unswept() > 0
	switch {
	case unswept && !c.unswept:
		c.shared.unswept.Add(1)
	case !unswept && c.unswept:
		c.shared.unswept.Add(-1)
	}
	c.unswept = unswept
}

func (c *Collector) raiseInBackground(history time.Duration) {
	var err error
	if !c.parts.Catcher.Behind() {
		err = c.raiseHorizon(c.shared.Scope.LongDeadline(), history, false)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.raising = false
	if err != nil {
		c.putOff(err)
		return
	}
	c.sweepIfDue()
}

// putOff has the next pass come soon. It needs the lock.
func (c *Collector) putOff(cause error) {
	c.cutShort = true
	c.shared.Scope.Warn(c.shared.Scope.GroupLogger(c.parts.Group).WithError(cause), "garbage collection is put off")
}

// Collect does all that an operator asks for now, whatever the pins and the cost.
func (c *Collector) Collect(ctx context.Context, req *wire.Collect, reply *wire.Reply) error {
	if !req.Sweep {
		if err := c.raiseHorizon(ctx, req.Keep, true); err != nil {
			return err
		}
	}
	for tip := c.parts.Replica.Tip(); ; {
		c.mu.Lock()
		run := c.startSweep(true)
		c.mu.Unlock()
		err := run.done.Wait(ctx)
		if ctx.Err() != nil {
			return wire.Errorf(wire.Overloaded, "still collecting")
		}
		if err != nil {
			return err
		}
		reply.Collected += run.removed
		if run.forced && run.through >= tip.Horizon {
			reply.Chain = &tip
			return nil
		}
	}
}
