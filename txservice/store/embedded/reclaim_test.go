package embedded

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// spaceTest drives a store's reclaimer by hand.
type spaceTest struct {
	*Store
	t     *testing.T
	disk  vfs.FS
	value []byte
}

func newSpaceTest(t *testing.T) *spaceTest {
	s := &spaceTest{t: t, disk: vfs.NewMem(), value: make([]byte, 256<<10)}
	s.start()
	return s
}

func (s *spaceTest) start() {
	opts := options(s.disk, quiet())
	opts.MemTableSize = 8 << 20
	var err error
	s.Store, err = openIdle(testDir, opts)
	must(s.t, err)
	opened := s.Store
	s.t.Cleanup(func() { must(s.t, opened.Close()) })
}

func (s *spaceTest) write(at store.Position, key string) {
	must(s.t, s.Write(s.t.Context(), "g", []store.Version{{Position: at, Key: key, Attr: "a", Value: s.value}}))
}

func (s *spaceTest) collect(at store.Position) {
	_, err := s.Collect(s.t.Context(), "g", store.Window{At: at}, "", 1<<20)
	must(s.t, err)
}

// mebibytes returns the size of all the store's files.
func (s *spaceTest) mebibytes() (size int64) {
	s.db.TestOnlyWaitForCleaning()
	names, err := s.disk.List(testDir)
	must(s.t, err)
	for _, name := range names {
		if info, err := s.disk.Stat(s.disk.PathJoin(testDir, name)); err == nil {
			size += info.Size()
		}
	}
	return size >> 20
}

// shrinks lets the store idle until it takes at most so many MiB.
func (s *spaceTest) shrinks(to int64) {
	s.t.Helper()
	eventually(s.t, fmt.Sprintf("%d MiB to shrink to %d", s.mebibytes(), to), func() bool {
		must(s.t, s.reclaimer.reclaim())
		return s.mebibytes() <= to
	})
}

func TestDeletedRowsGiveBackTheirSpace(t *testing.T) {
	for _, restart := range []bool{false, true} {
		t.Run(fmt.Sprint("restart=", restart), func(t *testing.T) {
			s := newSpaceTest(t)
			var deletions []store.Version
			for i := range 64 {
				s.write(1, fmt.Sprint(i))
				deletions = append(deletions, store.Version{Kind: store.DeleteRow, Position: 2, Key: fmt.Sprint(i)})
			}
			must(t, s.Write(t.Context(), "g", deletions[1:]))
			s.collect(2)
			if restart {
				must(t, s.Close())
				s.start()
			}
			s.shrinks(0)
			if cells := scanAll(t, s.Store, 2).Cells; len(cells) != 1 || len(cells[0].Value) != len(s.value) {
				t.Errorf("%d cells are left", len(cells))
			}
		})
	}
}

func TestOverwrittenValuesGiveBackTheirSpace(t *testing.T) {
	s := newSpaceTest(t)
	var small []store.Version
	for i := range 2000 {
		small = append(small, put(1, fmt.Sprint(i), "a", "v"))
	}
	must(t, s.Write(t.Context(), "g", small))
	for at := range store.Position(64) {
		s.write(at+2, "5 large")
	}
	must(t, s.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false))
	s.collect(65)
	s.shrinks(0)
	if cells := scanAll(t, s.Store, 65).Cells; len(cells) != len(small)+1 {
		t.Errorf("%d cells are left", len(cells))
	}
}

// One table holds the whole log, and its last entry stays.
func TestTrimmedLogGivesBackItsSpace(t *testing.T) {
	s, ctx := newSpaceTest(t), t.Context()
	const last = 64
	for at := range store.Position(last) {
		must(t, s.Append(ctx, "g", at+1, [][]byte{s.value}))
	}
	must(t, s.Append(ctx, "g", 1, [][]byte{s.value})) // an overlap, so that the tables are merged
	must(t, s.db.Compact(ctx, []byte{0}, []byte{0xff}, false))
	must(t, s.Trim(ctx, "g", last-1))
	s.shrinks(0)
	for first, want := range map[store.Position]int{last - 1: 0, last: 1} {
		if entries, err := s.Entries(ctx, "g", first, last, 1<<30); err != nil || len(entries) != want {
			t.Errorf("from %d: %d entries, %v", first, len(entries), err)
		}
	}
}

func TestOverwrittenSlotsGiveBackTheirSpace(t *testing.T) {
	s := newSpaceTest(t)
	for revision := range store.Revision(20) {
		_, err := s.Swap(t.Context(), "r", revision, store.Change{Head: []byte{1}, Slots: []store.SlotValue{{Value: s.value}}})
		must(t, err)
		must(t, s.db.Flush())
	}
	s.shrinks(0)
	if slot, err := s.LoadSlot(t.Context(), "r", 0); err != nil || len(slot) != len(s.value) {
		t.Errorf("the slot has %d bytes, %v", len(slot), err)
	}
}

// A busy store leaves a little garbage to Pebble, and not a lot.
func TestBusyStoreReclaimsOnlyMuch(t *testing.T) {
	s, at := newSpaceTest(t), store.Position(0)
	overwrite := func(times int) {
		for range times {
			at++
			s.write(at, fmt.Sprint("row ", at%2))
		}
		must(t, s.db.Flush())
		s.collect(at)
	}
	busyLook := func() {
		must(t, s.Append(t.Context(), "g", 1, [][]byte{make([]byte, idleBytes)}))
		must(t, s.reclaimer.reclaim())
	}
	overwrite(64)
	before := s.db.Metrics().Flush.Count
	for range 10 {
		busyLook()
	}
	if flushes := s.db.Metrics().Flush.Count - before; flushes > 0 || len(s.reclaimer.tried) > 0 {
		t.Errorf("16 MiB of garbage led to %d flushes, and the compaction of %d files", flushes, len(s.reclaimer.tried))
	}
	overwrite(280)
	eventually(t, "the tables to shrink", func() bool {
		busyLook()
		return s.db.Metrics().Total().TablesSize < 8<<20
	})
}
