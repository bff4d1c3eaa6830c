package embedded

import (
	"context"
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// maxCachedRecords bounds the cached heads, apart from records in use.
const maxCachedRecords = 4096

// Pebble shows a write before its fsync ends. So a record is read from Pebble
// only by the holder of its turn, which a Swap keeps until it is durable.
type record struct {
	turn    chan struct{}
	durable atomic.Pointer[store.Record] // nil until it is first read
	users   int                          // guarded by recordCache.mu
}

type recordCache struct {
	mu      sync.Mutex
	records map[store.RecordKey]*record
}

func (c *recordCache) pin(key store.RecordKey) *record {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.records == nil {
		c.records = map[store.RecordKey]*record{}
	}
	r := c.records[key]
	if r == nil {
		for other, idle := range c.records {
			if len(c.records) < maxCachedRecords {
				break
			}
			if idle.users == 0 {
				delete(c.records, other)
			}
		}
		r = &record{turn: make(chan struct{}, 1)}
		c.records[key] = r
	}
	r.users++
	return r
}

func (c *recordCache) unpin(r *record) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r.users--
}

// cached returns a record's durable head, or nil if it is not at hand.
func (c *recordCache) cached(key store.RecordKey) *store.Record {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r := c.records[key]; r != nil {
		return r.durable.Load()
	}
	return nil
}

// inTurn runs use with the record to itself and its head read.
func (s *Store) inTurn(ctx context.Context, key store.RecordKey, use func(*record) error) error {
	r := s.records.pin(key)
	defer s.records.unpin(r)
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if r.durable.Load() == nil {
		value, err := s.read(headKey(key))
		if err != nil {
			return err
		}
		var head store.Record
		if value != nil {
			head = store.Record{Revision: store.Revision(binary.BigEndian.Uint64(value)), Head: value[numberSize:]}
		}
		r.durable.Store(&head)
	}
	return use(r)
}

// Load implements [store.Records]. It does not wait for a Swap's fsync, and
// returns the head from before that Swap.
func (s *Store) Load(ctx context.Context, key store.RecordKey) (store.Record, error) {
	if cached := s.records.cached(key); cached != nil {
		if err := s.calls.refusal(ctx); err != nil {
			return store.Record{}, err
		}
		return *cached, nil
	}
	return detach(ctx, s.reads, func() (head store.Record, err error) {
		err = s.inTurn(ctx, key, func(r *record) error {
			head = *r.durable.Load()
			return nil
		})
		return head, err
	})
}

// LoadSlot implements [store.Records]. It waits for a Swap in progress.
func (s *Store) LoadSlot(ctx context.Context, key store.RecordKey, slot store.Slot) ([]byte, error) {
	return detach(ctx, s.reads, func() (value []byte, err error) {
		err = s.inTurn(ctx, key, func(*record) (err error) {
			value, err = s.read(slotKey(key, slot))
			return err
		})
		return value, err
	})
}

// Swap implements [store.Records]. Concurrent swaps of different records share
// an fsync.
func (s *Store) Swap(ctx context.Context, key store.RecordKey, expect store.Revision, change store.Change) (bool, error) {
	return detach(ctx, s.writes, func() (swapped bool, err error) {
		err = s.inTurn(ctx, key, func(r *record) error {
			if r.durable.Load().Revision != expect {
				return nil
			}
			next := store.Record{Revision: expect + 1, Head: change.Head}
			err := s.commit(pebble.Sync, func(b *pebble.Batch) error { return putRecord(b, key, next, change.Slots) })
			swapped = err == nil
			if swapped {
				r.durable.Store(&next)
			}
			return err
		})
		return swapped, err
	})
}

func putRecord(b *pebble.Batch, key store.RecordKey, r store.Record, slots []store.SlotValue) error {
	for _, slot := range slots {
		var err error
		if len(slot.Value) == 0 {
			err = b.Delete(slotKey(key, slot.Slot), nil)
		} else {
			err = b.Set(slotKey(key, slot.Slot), slot.Value, nil)
		}
		if err != nil {
			return err
		}
	}
	return b.Set(headKey(key), append(binary.BigEndian.AppendUint64(nil, uint64(r.Revision)), r.Head...), nil)
}
