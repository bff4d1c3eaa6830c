package data

import (
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// A drop deletes nothing by itself. Its position goes into the bounds before it counts as
// applied, and is the base of every read from there on, as a snapshot's would be. Its entry
// writes no data. So the versions below it, and any that a slow applier still adds, are
// garbage like any other once the site has collected that far.

// DataWindow is [Bounds.Window] for the users' rows, which a drop ends. The ledger
// outlives it.
func (b *Bounds) DataWindow(at txlog.Position) store.Window {
	window := b.Window(at)
	window.Base = max(window.Base, store.Position(b.LastDrop(at)))
	return window
}

// LastDrop returns the last drop up to a position that can be read at, or 0.
func (b *Bounds) LastDrop(at txlog.Position) txlog.Position {
	after, _ := slices.BinarySearch(b.Drops, at+1)
	if after == 0 {
		return 0
	}
	return b.Drops[after-1]
}

// AddDrops records drops, and forgets those that no read can meet any more. Position 0
// stands for none.
func (b *Bounds) AddDrops(drops ...txlog.Position) {
	// The slice is shared with the bounds that these were copied from.
	b.Drops = slices.Compact(slices.Sorted(slices.Values(slices.Concat(b.Drops, drops))))
	oldest := max(b.LastDrop(b.Collected), 1)
	b.Drops = slices.DeleteFunc(b.Drops, func(p txlog.Position) bool { return p < oldest })
}

// HoldsDropped reports whether rows of a dropped group wait for a sweep.
func (b *Bounds) HoldsDropped() bool { return b.LastDrop(b.Collected) > b.Cleared }

// recordDrops returns false if the service stops first.
func (a *Applier) recordDrops(drops []txlog.Position) bool {
	scope := a.stored.shared.Scope
	return len(drops) == 0 || scope.Retry("recording a drop", func() error {
		if _, err := a.stored.ChangeBounds(scope.LongDeadline(), func(b *Bounds) { b.AddDrops(drops...) }); err != nil {
			return fmt.Errorf("group %q: %w", string(a.stored.group), err)
		}
		return nil
	})
}

// drop moves the cache to a new space, before a drop counts as applied.
func (c *Cache) drop(skips uint64) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if old := c.current.Load(); old != nil && old.skips == skips {
		c.current.CompareAndSwap(old, c.newSpace(skips))
	}
}
