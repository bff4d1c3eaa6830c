// Package data keeps a group's log and versions in the site's store, and reads them.
//
// Each write becomes a version at its entry's position, so any position can be read
// at for as long as its versions are kept, with no locks. Several services may apply
// the same entries to one store, and collect from it, at once:
//
//   - Applying is idempotent. An entry gives each cell one final value, so a write
//     that is repeated or lands late changes nothing.
//   - The applied position moves only after the entry and its versions are stored.
//   - The [Bounds] are stored before anything is deleted, and a reader checks them
//     after it has read. A read that raced with a deletion is never returned.
//   - The cache has seen every write up to the applied position, or is a new one.
package data

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Shared is what the data of all of a service's groups works with.
type Shared struct {
	Scope    *work.Scope
	Store    store.Store
	Alarm    *damage.Alarm
	Counters *counters.Counters
	// Cells may be nil.
	Cells *cellcache.Cache

	// spaces counts the parts of Cells that were given out.
	spaces atomic.Uint64
}

// Stored is one group's part of the store, and its bounds. It knows nothing of
// what is decided, and is safe for concurrent use.
type Stored struct {
	shared *Shared
	group  txlog.Group
	bounds atomic.Pointer[Bounds]
	// retired is set once a successor in this service may change the bounds.
	retired atomic.Bool
}

// Open reads a group's bounds.
func Open(ctx context.Context, shared *Shared, group txlog.Group) (*Stored, error) {
	s := &Stored{shared: shared, group: group}
	s.bounds.Store(&Bounds{})
	if _, err := s.LoadBounds(ctx); err != nil {
		return nil, err
	}
	return s, nil
}

// Bounds returns the newest bounds that this service has seen. The value is shared
// and immutable: a change makes a new one.
func (s *Stored) Bounds() *Bounds { return s.bounds.Load() }

func (s *Stored) boundsKey() store.RecordKey { return store.RecordKey("bounds/" + s.group) }

// LoadBounds returns bounds at least as new as the store's were at the call.
func (s *Stored) LoadBounds(ctx context.Context) (*Bounds, error) {
	known := s.Bounds()
	record, err := s.shared.Alarm.LoadSince(ctx, s.shared.Store, s.boundsKey(), known.revision)
	switch {
	case err != nil:
		return nil, fmt.Errorf("store: %w", err)
	case record.Revision == known.revision:
		return known, nil
	}
	b := &Bounds{revision: record.Revision}
	if err := codec.Unmarshal(record.Head, b); err != nil {
		return nil, s.shared.Alarm.Raise(damage.Errorf("the read bounds of group %q cannot be decoded", string(s.group)))
	}
	s.keepBounds(b)
	return b, nil
}

func (s *Stored) keepBounds(b *Bounds) {
	for known := s.Bounds(); known.revision < b.revision && !s.bounds.CompareAndSwap(known, b); {
		known = s.Bounds()
	}
}

// ChangeBounds stores what change makes of the bounds, if that is anything new,
// and returns them. change must give the same result when it is repeated.
func (s *Stored) ChangeBounds(ctx context.Context, change func(*Bounds)) (*Bounds, error) {
	for {
		old, err := s.LoadBounds(ctx)
		if err != nil {
			return nil, err
		}
		next := *old
		change(&next)
		next.checkFollows(old)
		head := codec.Marshal(&next)
		if string(head) == string(codec.Marshal(old)) {
			return old, nil
		}
		swapped, err := s.shared.Store.Swap(ctx, s.boundsKey(), old.revision, store.Change{Head: head})
		if err != nil {
			return nil, fmt.Errorf("store: %w", err)
		}
		if swapped {
			next.revision++
			s.keepBounds(&next)
			return &next, nil
		}
	}
}

// entry reads an entry that the store must have.
func (s *Stored) entry(ctx context.Context, p txlog.Position) (txlog.Logged, error) {
	entries, err := s.entries(ctx, p, p, 1)
	if err != nil {
		return txlog.Logged{}, err
	}
	return entries[0], nil
}

// entries reads at least one entry. That the first is missing is damage, unless
// it has been collected.
func (s *Stored) entries(ctx context.Context, first, last txlog.Position, maxBytes int) ([]txlog.Logged, error) {
	stored, err := s.shared.Store.Entries(ctx, store.Group(s.group), store.Position(first), store.Position(last), maxBytes)
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	if len(stored) == 0 {
		return nil, damage.Errorf("the log of group %q lacks position %d", string(s.group), first)
	}
	entries := make([]txlog.Logged, len(stored))
	for i, b := range stored {
		if err := codec.Unmarshal(b, &entries[i]); err != nil {
			return nil, damage.Errorf("position %d of group %q cannot be decoded", first+txlog.Position(i), string(s.group))
		}
	}
	return entries, nil
}

// lookTwice raises the alarm if look finds damage, and finds it again after a
// pause and under unchanged bounds. Another service of the site may have collected
// meanwhile.
func (s *Stored) lookTwice(ctx context.Context, look func(*Bounds) error) error {
	for b, suspected := s.Bounds(), false; ; {
		found := look(b)
		if !errors.Is(found, store.ErrDamaged) || s.shared.Scope.Stopped() {
			return found
		}
		after, err := s.LoadBounds(ctx)
		switch {
		case err != nil:
			return err
		case after.Collected != b.Collected:
			b = after
		case suspected:
			return s.shared.Alarm.Raise(found)
		default:
			if err := s.shared.Alarm.AwaitSecondLook(ctx); err != nil {
				return err
			}
			suspected = true
		}
	}
}
