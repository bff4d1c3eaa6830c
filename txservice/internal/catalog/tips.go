package catalog

import (
	"iter"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// entriesPerLock is how many entries are looked at before others get the lock.
const entriesPerLock = 256

// Describe returns the tip of a group that is open or rests, and opens none.
func (c *Catalog[G, M]) Describe(name txlog.Group) (wire.GroupTip, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	e := c.byName[name]
	if e == nil {
		return wire.GroupTip{Group: name}, false
	}
	tip, _ := e.describe()
	return tip, true
}

func (e *entry[G, M]) describe() (wire.GroupTip, uint64) {
	if e.open != nil {
		return e.open.group.Describe()
	}
	tip := e.memo.Tip()
	tip.Group = e.name
	return tip, e.move
}

func (e *entry[G, M]) lastMove() uint64 {
	if e.open != nil {
		return e.open.group.LastMove()
	}
	return e.move
}

// Tips yields a tip and the number of its latest move: first for the system group,
// and then for each group that has moved since a number. The caller's loop must not
// use the catalog.
func (c *Catalog[G, M]) Tips(since uint64) iter.Seq2[wire.GroupTip, uint64] {
	return func(yield func(wire.GroupTip, uint64) bool) {
		c.each(c.mayHaveMoved(since), func(e *entry[G, M]) bool {
			return e.name != txlog.System && e.lastMove() <= since || yield(e.describe())
		})
	}
}

// mayHaveMoved leaves out the groups that rest, for a peer that has heard of them all.
func (c *Catalog[G, M]) mayHaveMoved(since uint64) []*entry[G, M] {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if since < c.restingMove {
		return c.entries
	}
	entries := make([]*entry[G, M], 0, len(c.open))
	for _, o := range c.open {
		if o.entry.open == o {
			entries = append(entries, o.entry)
		}
	}
	return entries
}

// each calls look under the read lock, until it returns false.
func (c *Catalog[G, M]) each(entries []*entry[G, M], look func(*entry[G, M]) bool) {
	for some := range slices.Chunk(entries, entriesPerLock) {
		c.mu.RLock()
		stopped := slices.ContainsFunc(some, func(e *entry[G, M]) bool { return !look(e) })
		c.mu.RUnlock()
		if stopped {
			return
		}
	}
}
