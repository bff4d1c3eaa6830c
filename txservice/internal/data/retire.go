package data

import (
	"context"
	"errors"
	"math"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Memo is what a group's data hands on to its successor.
type Memo struct {
	bounds store.Revision
	// space is 0 if the group has no cells in the cache.
	space cellcache.Space
}

// Retire gives up a group's part of the cell cache, and its claim to know the bounds.
func Retire(stored *Stored, cache *Cache) Memo {
	stored.retired.Store(true)
	memo := Memo{bounds: stored.Bounds().revision}

	cache.writing.Lock()
	defer cache.writing.Unlock()
	// No caller has that many skips, so none gets a space again.
	last := cache.current.Swap(&space{skips: math.MaxUint64})
	if last != nil && last.skips == cache.memory.Status().Skips {
		memo.space = last.id
	}
	return memo
}

// Resume has a new cache take over the cells of one that was retired at the same
// applied position.
func (c *Cache) Resume(m Memo) {
	if m.space != 0 {
		c.current.Store(&space{id: m.space})
	}
}

// CheckReached raises the alarm if bounds that were just read are older than the memo's.
func (s *Stored) CheckReached(ctx context.Context, m Memo) error {
	if s.Bounds().revision >= m.bounds {
		return nil
	}
	if _, err := s.shared.Alarm.LoadSince(ctx, s.shared.Store, s.boundsKey(), m.bounds); err != nil {
		return err
	}
	return errors.New("the store gave an old record of the read bounds, and then the right one")
}

// Working reports whether entries are being applied.
func (a *Applier) Working() bool { return a.worker.Working() }
