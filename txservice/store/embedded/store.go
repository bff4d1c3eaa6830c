// Package embedded implements the store contract on Pebble, in a directory that
// one process owns.
//
// Records, logs and versions of cells are ranges of one ordered key space (keys.go).
// They share Pebble's write-ahead log, of which a crash keeps a prefix. So only Swap
// needs an fsync, which makes all earlier writes durable too.
//
// Invariants:
//
//   - A record is read only as it is on disk, never from a Swap that still awaits
//     its fsync (records.go).
//   - Collect removes a tombstone only after what it hides, and after late writes
//     beneath it have been fenced off (collect.go, write.go).
//   - A caller leaves when its context ends, even if the disk hangs (calls.go).
//   - A store that finds damage stops for good. Every call then fails, and Pebble
//     changes no more files (health.go, guard.go).
//
// Pebble takes a file that was cut for the work of a crash. So the store notes how
// much of each was synced (witness.go), and checks its files when it opens (audit.go)
// and while it runs (scrub.go). docs/embedded-store.md has the layout and the tuning.
package embedded

import (
	"bytes"
	"cmp"
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Store is a [store.Store] on the local disk.
type Store struct {
	db     *pebble.DB
	health *health

	calls         calls
	reads, writes lane

	churn      *churn
	scrubber   *scrubber
	reclaimer  *reclaimer
	outgrown   *outgrown
	background sync.WaitGroup // their jobs, which end when the store stops or closes

	records recordCache
	readers readerPool
	// fences is held shared from a Write's look at its fence to its commit, and
	// exclusively while a fence rises.
	fences sync.RWMutex
	// trims is held shared by a Trim, and exclusively while the reclaimer writes an
	// entry again, so that it brings none back.
	trims sync.RWMutex

	close func() error
}

var _ store.Store = (*Store)(nil)

// newStore takes over db. It calls release once db is closed.
func newStore(db *pebble.DB, h *health, counts *churn, release func() error) *Store {
	s := &Store{db: db, health: h, calls: calls{health: h}, churn: counts}
	s.reads, s.writes = s.calls.newLane(), s.calls.newLane()
	s.close = sync.OnceValue(func() error {
		h.beginClosing()
		err := h.await(func() error {
			s.calls.close()
			s.background.Wait()
			s.readers.expire()
			return db.Close()
		})
		err = cmp.Or(err, release())
		if errors.Is(h.err(), store.ErrDamaged) {
			return nil // the calls have said so, and the next Open will
		}
		return h.callError(err)
	})
	return s
}

// Shared returns false: the directory is locked against other services.
func (s *Store) Shared() bool { return false }

// Close waits for calls in progress, syncs and releases the directory. It may be
// called more than once.
func (s *Store) Close() error { return s.close() }

// commit applies what fill puts in a batch, atomically.
func (s *Store) commit(opts *pebble.WriteOptions, fill func(*pebble.Batch) error) error {
	batch := s.db.NewBatch()
	defer batch.Close()
	if err := fill(batch); err != nil || batch.Empty() {
		return err
	}
	s.churn.written.Add(int64(batch.Len()))
	defer s.readers.expire()
	return batch.Commit(opts)
}

// flush moves the memtables to tables.
func (s *Store) flush() error {
	flushed, err := s.db.AsyncFlush()
	if err != nil {
		return err
	}
	select {
	case <-flushed:
		return nil
	case <-s.health.life.Done():
		return errClosed
	}
}

// read returns a copy of a key's value, or nil if it has none.
func (s *Store) read(key []byte) ([]byte, error) {
	value, closer, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer closer.Close()
	return bytes.Clone(value), nil
}

// iterate gives visit an iterator over the keys from lower up to upper.
func (s *Store) iterate(lower, upper []byte, visit func(*pebble.Iterator) error) error {
	if bytes.Compare(lower, upper) >= 0 {
		return nil
	}
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return err
	}
	err = visit(iter)
	if closeErr := iter.Close(); closeErr != nil {
		return closeErr
	}
	return err
}
