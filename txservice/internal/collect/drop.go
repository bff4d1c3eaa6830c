package collect

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// A drop raises the horizon to itself, and its sweep waits for no pass. It does wait a
// little: the commits that were on their way, its own among them, need the log before it
// to learn their fate.

// dropTimeouts is how long the log before a drop stays.
const dropTimeouts = 3

// dropWait follows a group's drops through that wait, one at a time.
type dropWait struct {
	// over is the last drop whose wait is over.
	over txlog.Position
	// waiting, if above that, is a drop whose wait lasts until a time.
	waiting txlog.Position
	until   time.Time
}

// follow takes in the last drop so far, and reports whether a wait has just ended.
func (w *dropWait) follow(last, collected txlog.Position, wait time.Duration) (ended bool) {
	// What is collected already needs no wait.
	ended = w.waiting > w.over && !time.Now().Before(w.until) || last > w.over && last <= collected
	switch {
	case ended && last <= collected:
		w.over = last
	case ended:
		w.over = w.waiting
	}
	if w.waiting <= w.over && last > w.over {
		w.waiting, w.until = last, time.Now().Add(wait)
	}
	return ended
}

// dueAt returns when a wait ends, or zero if there is none.
func (w *dropWait) dueAt() time.Time {
	if w.waiting > w.over {
		return w.until
	}
	return time.Time{}
}

// followDrops has the next pass come at once if a drop's wait has ended. It needs the lock.
func (c *Collector) followDrops() {
	last := c.parts.Replica.Status().DroppedAt
	if last != 0 && c.drops.follow(last, c.parts.Bounds.Bounds().Collected, dropTimeouts*c.shared.Scope.Timeout()) {
		c.passAt = time.Time{}
	}
}

// horizonPastDrops returns the horizon, as far as no drop's wait holds it back. It needs
// the lock.
func (c *Collector) horizonPastDrops() txlog.Position {
	status := c.parts.Replica.Status()
	if status.DroppedAt > c.drops.over {
		return c.drops.over
	}
	return status.Horizon
}
