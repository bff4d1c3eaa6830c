package embedded

import (
	"bytes"
	"context"

	"github.com/cockroachdb/pebble/v2"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Append implements [store.Log]. The next Swap makes it durable.
func (s *Store) Append(ctx context.Context, group store.Group, first store.Position, entries [][]byte) error {
	return s.writes.run(ctx, func() error {
		return s.commit(pebble.NoSync, func(b *pebble.Batch) error {
			var key []byte
			for i, entry := range entries {
				key = appendEntry(key[:0], group, first+store.Position(i))
				if err := b.Set(key, entry, nil); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

// Entries implements [store.Log].
func (s *Store) Entries(ctx context.Context, group store.Group, first, last store.Position, maxBytes int) ([][]byte, error) {
	return detach(ctx, s.reads, func() ([][]byte, error) { return s.entries(ctx, group, first, last, maxBytes) })
}

func (s *Store) entries(ctx context.Context, group store.Group, first, last store.Position, maxBytes int) ([][]byte, error) {
	var entries [][]byte
	err := s.iterate(appendEntry(nil, group, first), pastEntry(group, last), func(iter *pebble.Iterator) error {
		var want []byte
		for ok := iter.First(); ok && ctx.Err() == nil; ok = iter.Next() {
			if want = appendEntry(want[:0], group, first+store.Position(len(entries))); !bytes.Equal(iter.Key(), want) {
				break
			}
			entry, err := iter.ValueAndErr()
			if err != nil {
				return err
			}
			entries = append(entries, bytes.Clone(entry))
			maxBytes -= len(entry)
			if maxBytes <= 0 {
				break
			}
		}
		return ctx.Err()
	})
	return entries, err
}

// exciseBytes is the size from which a trimmed log is cut out of its tables. One
// group's log tables hardly overlap, so no compaction would come to free them.
const exciseBytes = 4 << 20

// Trim implements [store.Log].
func (s *Store) Trim(ctx context.Context, group store.Group, through store.Position) error {
	start, end := appendEntry(nil, group, 0), pastEntry(group, through)
	return s.writes.run(ctx, func() error {
		s.trims.RLock()
		defer s.trims.RUnlock()
		size, err := s.db.EstimateDiskUsage(start, end)
		if err != nil {
			return err
		}
		if size >= exciseBytes {
			return s.excise(ctx, start, end)
		}
		return s.commit(pebble.NoSync, func(b *pebble.Batch) error {
			// Starting at the first entry left keeps range deletions from piling
			// up on one another, which would slow every read.
			return s.iterate(start, end, func(iter *pebble.Iterator) error {
				if !iter.First() {
					return nil
				}
				s.churn.remove(int64(size))
				return b.DeleteRange(iter.Key(), end, nil)
			})
		})
	})
}

func (s *Store) excise(ctx context.Context, start, end []byte) error {
	s.health.excisions.Add(1)
	defer s.health.excisions.Add(-1)
	defer s.readers.expire()
	return s.db.Excise(ctx, pebble.KeyRange{Start: start, End: end})
}

func pastEntry(group store.Group, at store.Position) []byte {
	return append(appendEntry(nil, group, at), 0)
}
