package collect

import (
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Memo is what the collector of a group that rests hands on to its successor, so that
// history ages as if the group had stayed open.
type Memo struct {
	progress progress
	trimmed  txlog.Position
	// dueAt is when a pass will have work, as long as the cluster keeps that much history.
	dueAt   time.Time
	history time.Duration
}

// Due reports whether a group should be opened for its collection.
func (s *Shared) Due(m *Memo, now time.Time) bool {
	return !now.Before(m.dueAt) || s.History() != m.history
}

// Working reports whether collection is under way, or a copy has pinned the history.
func (c *Collector) Working() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.raising || c.sweep != nil || c.parts.Pins.Held()
}

// Retire returns the memo of a collector that is not working, or nil if it has nothing
// left to collect. A sweep that a failure cut short begins again.
func (c *Collector) Retire() *Memo {
	c.mu.Lock()
	defer c.mu.Unlock()
	history, status := c.shared.History(), c.parts.Replica.Status()
	c.bytesBefore += status.DecidedBytes
	c.timeline.note(time.Now(), status.Decided, c.bytesBefore, 0)
	c.countUnswept()
	c.followDrops()
	if c.cutShort {
		// The memo has no other way to say that the next pass must not wait.
		c.passAt = time.Time{}
	}
	dueAt := earlier(c.horizonDueAt(history), c.sweepDueAt())
	if nextPass := c.passAt.Add(history / passesPerHistory); !dueAt.IsZero() && dueAt.Before(nextPass) {
		dueAt = nextPass
	}
	if dueAt = earlier(dueAt, c.drops.dueAt()); dueAt.IsZero() {
		return nil
	}
	m := &Memo{progress: c.progress, trimmed: c.sweeper.trimmed, dueAt: dueAt, history: history}
	m.progress.timeline = c.timeline.thinned(history / passesPerHistory)
	return m
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Resume takes up what [Collector.Retire] returned. It comes before the first tick.
func (c *Collector) Resume(m *Memo) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if m == nil {
		c.sweeper.trimmed = c.parts.Bounds.Bounds().Collected
		return
	}
	c.progress, c.sweeper.trimmed = m.progress, m.trimmed
	c.timeline.samples = slices.Clone(c.timeline.samples)
}

// horizonDueAt returns when horizonDue will hold, or zero if never. It needs the lock.
func (c *Collector) horizonDueAt(history time.Duration) time.Time {
	tip := c.parts.Replica.Tip()
	if !c.hasHorizonToRaise(tip) {
		return time.Time{}
	}
	first := c.timeline.samples[0]
	if len(tip.Members.Members) == 1 && first.position > tip.Horizon {
		return first.at
	}
	return c.timeline.firstPassed(tip.Horizon).Add(c.dueAge(tip.Members, history))
}

// sweepDueAt returns when sweepIfDue will start one, or zero if never. It needs the lock.
func (c *Collector) sweepDueAt() time.Time {
	switch b := c.parts.Bounds.Bounds(); {
	case c.sweepDue(b):
		return time.Now()
	case b.Unswept() > 0:
		seconds := float64(b.Rows) * float64(c.shared.unswept.Load()) / rowsPerSecond
		return c.sweptAt.Add(time.Duration(seconds * float64(time.Second)))
	}
	return time.Time{}
}
