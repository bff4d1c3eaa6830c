package embedded

import (
	"errors"
	"io/fs"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	reclaimInterval = 3 * time.Second
	// A store is idle if it commits less than this in an interval.
	idleBytes = 16 << 10
)

var (
	// An idle store has the time to rewrite seven bytes for each that it frees.
	idleThreshold = threshold{bytes: 4 << 20, share: 1.0 / 8}
	// A busy one rewrites at most one for three, which spares it a larger
	// compaction later.
	busyThreshold = threshold{bytes: 64 << 20, share: 3.0 / 4}
)

// churn counts bytes for the [reclaimer].
type churn struct {
	written atomic.Int64 // committed since it last looked
	removed atomic.Int64 // of what was removed since it last looked
	// unflushed is of what was removed by tombstones that are still in memory,
	// where Pebble's estimates do not see them.
	unflushed atomic.Int64
}

func (c *churn) remove(bytes int64) {
	c.removed.Add(bytes)
	c.unflushed.Add(bytes)
}

// reclaimer gives back the space of what was removed. Pebble alone would wait
// for a gigabyte of further writes, which may never come.
type reclaimer struct {
	store *Store
	disk  vfs.FS
	dir   string

	// sinceWALsDropped is the bytes written or removed since the logs were last dropped.
	sinceWALsDropped int64
	// tried holds the files that a compaction has failed to free, so that none
	// is tried for ever.
	tried map[fileNumber]bool
}

func (r *reclaimer) reclaimForever() {
	for h := r.store.health; h.sleep(reclaimInterval); {
		if err := r.reclaim(); err != nil && h.life.Err() == nil {
			h.check(err)
			h.warn("cannot give back space, and keeps trying", err)
		}
	}
}

// reclaim is one look at the store.
func (r *reclaimer) reclaim() error {
	churn := r.store.churn
	written := churn.written.Swap(0)
	r.sinceWALsDropped += written + churn.removed.Swap(0)
	idle := written < idleBytes
	var err error
	switch {
	case idle && r.sinceWALsDropped >= idleThreshold.bytes:
		err = r.dropWALs()
	case churn.unflushed.Load() >= busyThreshold.bytes:
		err = r.store.flush()
	}
	if err != nil {
		return err
	}
	return r.compactGarbage(idle)
}

// dropWALs flushes, and removes the logs that Pebble keeps to write over. It does
// so twice, as the first flush may go on in one of them.
func (r *reclaimer) dropWALs() error {
	for range 2 {
		names, err := r.disk.List(r.dir)
		if err != nil {
			return err
		}
		if err := r.store.flush(); err != nil {
			return err
		}
		for _, name := range names {
			if parseFile(name).kind != walFile {
				continue
			}
			// The flush has moved all that these held to the tables.
			if err := r.disk.Remove(r.disk.PathJoin(r.dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	r.sinceWALsDropped = 0
	return nil
}

func (r *reclaimer) compactGarbage(idle bool) error {
	levels, err := r.store.db.SSTables()
	if err != nil {
		return err
	}
	files := surveyTables(levels, idle, r.tableSize)
	tried := map[fileNumber]bool{}
	for _, file := range files {
		if r.tried[file.number] {
			tried[file.number] = true
			file.garbage = 0
		}
	}
	r.tried = tried
	worth := busyThreshold
	if idle {
		worth = idleThreshold
	}
	for _, h := range slices.DeleteFunc(findGarbage(files), func(h *garbageRange) bool { return !h.reaches(worth, files) }) {
		if err := r.compact(h); err != nil {
			return err
		}
	}
	return nil
}

// tableSize returns 0 for a file that has just been compacted away.
func (r *reclaimer) tableSize(number fileNumber) int64 {
	info, err := r.disk.Stat(r.disk.PathJoin(r.dir, fileID{tableFile, number}.String()))
	if err != nil {
		return 0
	}
	return info.Size()
}

func (r *reclaimer) compact(h *garbageRange) error {
	s := r.store
	defer s.readers.expire() // idle iterators keep the old files
	for _, file := range h.files {
		for _, remnant := range file.remnants {
			if err := r.rewriteFirstEntry(remnant); err != nil {
				return err
			}
		}
	}
	if err := s.db.Compact(s.health.life, h.first, h.past(), true); err != nil {
		return err
	}
	for _, file := range h.files {
		r.tried[file.number] = true
	}
	return nil
}

// rewriteFirstEntry writes the first entry of a log's remnant again. Pebble rewrites only
// a table that another overlaps, and would else keep the remnant's whole file.
func (r *reclaimer) rewriteFirstEntry(remnant extent) error {
	s := r.store
	if remnant.first[0] != logSpace || remnant.last[0] > logSpace+1 {
		return nil // only an entry never changes
	}
	s.trims.Lock()
	defer s.trims.Unlock()
	return s.commit(pebble.NoSync, func(b *pebble.Batch) error {
		return s.iterate(remnant.first, remnant.past(), func(iter *pebble.Iterator) error {
			if !iter.First() {
				return nil
			}
			entry, err := iter.ValueAndErr()
			if err != nil {
				return err
			}
			return b.Set(iter.Key(), entry, nil)
		})
	})
}
