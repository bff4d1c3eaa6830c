package embedded

import (
	"bytes"
	"context"

	"github.com/cockroachdb/pebble/v2"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// removalBytes is the size at which a batch of removals is committed.
const removalBytes = 256 << 10

// Collect implements [store.Data]. It removes tombstones too, having first made
// Write drop all that comes late, so every position up to keep.At must have been
// written in full or replaced by a snapshot.
func (s *Store) Collect(ctx context.Context, group store.Group, keep store.Window, from string, maxRows int) (store.Sweep, error) {
	c := collector{store: s, keep: keep, group: appendGroup(nil, dataSpace, group)}
	err := s.writes.run(ctx, func() error {
		if err := s.raiseFence(group, keep.At); err != nil {
			return err
		}
		return s.iterate(appendRow(nil, group, from), appendPast(nil, c.group), func(iter *pebble.Iterator) error {
			return c.run(ctx, iter, max(maxRows, 1))
		})
	})
	if err != nil {
		return store.Sweep{}, err
	}
	return c.sweep, nil
}

// collector is the state of one sweep. Readers and crashes can see any prefix
// of its removals, so it holds a tombstone back until all that it hides is gone.
type collector struct {
	store *Store
	keep  store.Window
	group []byte // the prefix of every key
	sweep store.Sweep

	removals        []removal // in order
	removalKeyBytes int       // of their keys

	row           []byte
	lowestVisible store.Position // the row's lowest position that shows at keep.At
	rowTombstone  []byte

	column        []byte // the last one whose newest version up to keep.At was met
	cellTombstone []byte
}

// removal is a key to remove. The size of its value goes into Pebble's tombstone,
// so that Pebble can tell how much a compaction would free.
type removal struct {
	key       []byte
	valueSize int
}

func (c *collector) run(ctx context.Context, iter *pebble.Iterator, maxRows int) error {
	for ok := iter.First(); ok; ok = iter.Next() {
		if k := versionKey(iter.Key()); !bytes.Equal(k.row(), c.row) {
			if c.sweep.Rows == maxRows {
				c.sweep.More, c.sweep.Next = true, k.key(c.group)
				break
			}
			c.endRow()
			c.row = append(c.row[:0], k.row()...)
			c.lowestVisible = c.keep.Base
			c.sweep.Rows++
		}
		if err := c.visit(iter); err != nil {
			return err
		}
		if c.removalKeyBytes >= removalBytes {
			if err := c.flush(); err != nil {
				return err
			}
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	// After a failed read the row may hold more, so its tombstones must stay.
	if err := iter.Error(); err != nil {
		return err
	}
	c.endRow()
	return c.flush()
}

func (c *collector) visit(iter *pebble.Iterator) error {
	k := versionKey(iter.Key())
	switch {
	case k.position() < c.lowestVisible || bytes.Equal(k.column(), c.column):
		value := iter.LazyValue()
		c.remove(bytes.Clone(k), value.Len())
		return nil
	case k.position() > c.keep.At:
		return nil
	}
	c.endColumn()
	c.column = append(c.column[:0], k.column()...)
	if k.isRowTombstone() {
		c.lowestVisible = k.position()
		c.rowTombstone = bytes.Clone(k)
		return nil
	}
	value, err := iter.ValueAndErr()
	if err == nil && value[0] == deletedMark {
		c.cellTombstone = bytes.Clone(k)
	}
	return err
}

func (c *collector) endColumn() {
	c.remove(c.cellTombstone, 1)
	c.cellTombstone = nil
}

func (c *collector) endRow() {
	c.endColumn()
	c.remove(c.rowTombstone, 0)
	c.rowTombstone = nil
}

func (c *collector) remove(key []byte, valueSize int) {
	if key != nil {
		c.removals = append(c.removals, removal{key, valueSize})
		c.removalKeyBytes += len(key)
		c.sweep.Removed++
	}
}

func (c *collector) flush() error {
	removals := c.removals
	c.removals, c.removalKeyBytes = c.removals[:0], 0
	var freed int64
	err := c.store.commit(pebble.NoSync, func(b *pebble.Batch) error {
		for _, r := range removals {
			if err := b.DeleteSized(r.key, uint32(r.valueSize), nil); err != nil {
				return err
			}
			freed += int64(len(r.key) + r.valueSize)
		}
		return nil
	})
	c.store.churn.remove(freed)
	return err
}
