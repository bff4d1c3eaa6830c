package catalog

import (
	"cmp"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// idleTicks is how many of a catalog's ticks pass for each one of an idle group.
const idleTicks = 4

// Tick ticks the open groups, retires those that nobody uses, and opens those that have
// work. Idle and resting ones take turns, since there may be very many. Calls must not
// overlap.
func (c *Catalog[G, M]) Tick() {
	c.ticks++
	previous := c.clock.Swap(int64(time.Since(c.start)))
	c.tendVisits()
	c.mu.RLock()
	open, entries := c.open, c.entries
	c.mu.RUnlock()

	var idle []lastUse[G, M]
	for i, o := range open {
		if c.holdAgain(o) {
			if c.tickOne(o, (i+c.ticks)%idleTicks == 0) {
				idle = append(idle, lastUse[G, M]{o, o.usedAt.Load()})
			}
			o.release()
		}
	}
	c.retireUnused(idle, previous)

	turn := c.ticks % idleTicks
	c.wakeDue(entries[len(entries)*turn/idleTicks : len(entries)*(turn+1)/idleTicks])
}

// lastUse is when an open group had last been used, as a tick found it.
type lastUse[G Group[M], M Memo] struct {
	of *opened[G, M]
	at int64
}

// holdAgain holds a group, unless it has been retired.
func (c *Catalog[G, M]) holdAgain(o *opened[G, M]) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if o.entry.open != o {
		return false
	}
	o.users.Add(1)
	return true
}

// tickOne ticks a group that is held, if it is busy or has its turn. Being busy counts
// as a use, since a group may be so without requests to this service. But one that is only
// being visited rests as soon as it is done.
func (c *Catalog[G, M]) tickOne(o *opened[G, M], turn bool) (idle bool) {
	idle = o.group.Idle()
	if !idle && o.usedAt.Load() != never {
		c.noteUse(o)
	}
	if turn || !idle {
		o.group.Tick()
	}
	return idle
}

// retireUnused retires the groups that have been unused for long enough. While too many
// are open, that is all that were last used before the previous tick.
func (c *Catalog[G, M]) retireUnused(idle []lastUse[G, M], previousTick int64) {
	excess := c.dropRetired() - c.options.MaxOpen
	if excess > 0 {
		slices.SortFunc(idle, func(a, b lastUse[G, M]) int { return cmp.Compare(a.at, b.at) })
	}
	stale := c.clock.Load() - int64(c.options.IdleTime)
	for _, use := range idle {
		if use.at >= stale && (excess <= 0 || use.at >= previousTick) {
			continue
		}
		c.mu.Lock()
		if c.retire(use.of, use.at) {
			excess--
		}
		c.mu.Unlock()
	}
	c.dropRetired()
}

// retire lets a group rest, unless it is held, has work, or was used after a time. It
// needs the lock. The system group never rests, not even before it is held.
func (c *Catalog[G, M]) retire(o *opened[G, M], unusedSince int64) bool {
	e := o.entry
	if e.name == txlog.System || e.open != o || o.users.Load() > 0 || o.usedAt.Load() > unusedSince {
		return false
	}
	memo, retired := o.group.Retire()
	if !retired {
		return false
	}
	e.open, e.memo, e.move = nil, memo, o.group.LastMove()
	c.restingMove = max(c.restingMove, e.move)
	c.retired++
	return true
}

// dropRetired takes the retired groups off the list of open ones, and counts the rest.
func (c *Catalog[G, M]) dropRetired() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.retired > 0 {
		open := make([]*opened[G, M], 0, len(c.open)-c.retired)
		for _, o := range c.open {
			if o.entry.open == o {
				open = append(open, o)
			}
		}
		c.open, c.retired = open, 0
	}
	return len(c.open)
}

// wakeDue has those of some groups visited that rest and have work to do.
func (c *Catalog[G, M]) wakeDue(entries []*entry[G, M]) {
	var due []*entry[G, M]
	now := time.Now()
	c.each(entries, func(e *entry[G, M]) bool {
		if e.open == nil && c.options.Due(e.memo, now) && c.visits.expected[e.name] == nil {
			due = append(due, e)
		}
		return true
	})
	for _, e := range due {
		c.mu.Lock()
		if e.open == nil {
			c.visitSoon(e.name, 0)
		}
		c.mu.Unlock()
	}
}

// Open counts the groups that are open.
func (c *Catalog[G, M]) Open() int {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return len(c.open) - c.retired
}
