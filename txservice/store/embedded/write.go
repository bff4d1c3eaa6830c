package embedded

import (
	"context"
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Write implements [store.Data]. The next Swap makes it durable. It drops the
// versions at or below the highest horizon that Collect has been given.
func (s *Store) Write(ctx context.Context, group store.Group, versions []store.Version) error {
	return s.writes.run(ctx, func() error {
		s.fences.RLock()
		defer s.fences.RUnlock()
		fence, err := s.fence(group)
		if err != nil {
			return err
		}
		return s.commit(pebble.NoSync, func(b *pebble.Batch) error {
			var key, value []byte
			for _, v := range versions {
				if v.Position <= fence {
					continue
				}
				key, value = appendRow(key[:0], group, v.Key), value[:0]
				switch v.Kind {
				case store.Put:
					key, value = appendCell(key, v.Attr, v.Position), append(append(value, putMark), v.Value...)
				case store.DeleteAttr:
					key, value = appendCell(key, v.Attr, v.Position), append(value, deletedMark)
				case store.DeleteRow:
					key = appendTombstone(key, v.Position)
				}
				if err := b.Set(key, value, nil); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

// fence returns the position at and below which a group takes no more writes.
func (s *Store) fence(group store.Group) (store.Position, error) {
	value, err := s.read(fenceKey(group))
	if value == nil {
		return 0, err
	}
	return store.Position(binary.BigEndian.Uint64(value)), nil
}

// raiseFence returns once no write at or below the position can still land. It
// needs no fsync: a crash keeps a prefix of the write-ahead log, so it never
// keeps a removal and loses the fence before it.
func (s *Store) raiseFence(group store.Group, to store.Position) error {
	s.fences.Lock()
	defer s.fences.Unlock()
	if fence, err := s.fence(group); err != nil || fence >= to {
		return err
	}
	return s.commit(pebble.NoSync, func(b *pebble.Batch) error {
		return b.Set(fenceKey(group), binary.BigEndian.AppendUint64(nil, uint64(to)), nil)
	})
}
