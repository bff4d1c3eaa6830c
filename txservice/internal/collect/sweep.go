package collect

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// A sweep visits every row of a group, so it waits until it is worth that. Each
// of the following pays for a number of rows.
const (
	// rowsPerWrite keeps the cost of sweeps in step with the load.
	rowsPerWrite = 2
	// bytesPerRow does the same for a few writes of large values.
	bytesPerRow = 256
	// rowsPerSecond, shared by all groups, frees in the end what neither shows, such
	// as a large value that a small write has replaced.
	rowsPerSecond = 1000
)

// sweep is one run of collection at this site.
type sweep struct {
	done *work.Future
	// forced ignores pins, the wait after a drop, and whether the sweep is worth its cost.
	forced  bool
	removed int
	// through is the position up to which the run has collected.
	through txlog.Position
}

// sweepIfDue needs the lock.
func (c *Collector) sweepIfDue() {
	if c.sweep == nil && c.sweepDue(c.parts.Bounds.Bounds()) {
		c.startSweep(false)
	}
}

// sweepDue needs the lock, and that no sweep is under way.
func (c *Collector) sweepDue(b *data.Bounds) bool {
	return b.Collected < c.horizonPastDrops() || c.worthSweeping(b) || c.sweeper.unfinished(b)
}

// worthSweeping reports whether the old versions are worth visiting every row. It
// needs the lock.
func (c *Collector) worthSweeping(b *data.Bounds) bool {
	if b.HoldsDropped() {
		return true
	}
	if b.Unswept() == 0 {
		return false
	}
	forBytes := (c.timeline.bytesThrough(b.Collected) - c.sweptBytes) / bytesPerRow
	forTime := int64(time.Since(c.sweptAt).Seconds() * rowsPerSecond / float64(max(c.shared.unswept.Load(), 1)))
	return max(b.Unswept()*rowsPerWrite, uint64(max(forBytes, forTime))) >= b.Rows
}

// startSweep starts to collect at this site, or returns the run in progress. It
// needs the lock.
func (c *Collector) startSweep(forced bool) *sweep {
	if c.sweep != nil {
		return c.sweep
	}
	run, step := &sweep{done: work.NewFuture(), forced: forced}, c.beginSweep
	c.sweep = run
	c.shared.sweeps.Add(func() bool {
		err := step(run)
		if err == nil && c.sweeper.visiting() {
			step = c.continueSweep
			return true
		}
		c.mu.Lock()
		c.sweep = nil
		if err != nil {
			c.putOff(err)
		}
		c.mu.Unlock()
		run.done.Finish(err)
		return false
	})
	return run
}

// beginSweep collects the log, and has the rows visited next if that is worth it.
func (c *Collector) beginSweep(run *sweep) error {
	b, err := c.sweeper.collectLog(c.horizonFor(run))
	if err != nil {
		return err
	}
	run.through = b.Collected
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timeline.forget(min(b.Collected, c.parts.Replica.Status().Horizon))
	if !c.sweeper.visiting() && (c.worthSweeping(b) || run.forced && b.Unswept() > 0) {
		c.sweeper.startVisit(b)
	}
	return nil
}

// horizonFor returns how far a run may collect.
func (c *Collector) horizonFor(run *sweep) txlog.Position {
	if run.forced {
		return c.parts.Replica.Status().Horizon
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	horizon := c.horizonPastDrops()
	limit := c.parts.Pins.Limit(horizon)
	if limit < horizon {
		c.cutShort = true
	}
	return limit
}

func (c *Collector) continueSweep(run *sweep) error {
	through := c.sweeper.target.Collected
	removed, err := c.sweeper.visitRows()
	run.removed += removed
	if err != nil || c.sweeper.visiting() {
		return err
	}
	run.through = through
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sweptAt = time.Now()
	c.sweptBytes = c.timeline.bytesThrough(through)
	// A drop that came during the sweep waits for no pass either.
	if c.parts.Bounds.Bounds().HoldsDropped() || through < c.drops.over {
		c.cutShort = true
	}
	return nil
}
