package embedded

import (
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// badSectors is a store whose disk fails the reads of the paths with some ending.
type badSectors struct {
	*Store
	ending   atomic.Pointer[string]
	failures atomic.Int32
	first    string // the name of its first table
}

func openWithBadSectors(t *testing.T) *badSectors {
	b := new(badSectors)
	opts := smallOptions(failing(vfs.NewMem(), syscall.EIO, func(op errorfs.Op) bool {
		ending := b.ending.Load()
		return ending != nil && strings.HasSuffix(op.Path, *ending) && op.Kind == errorfs.OpFileReadAt && b.failures.Add(1) > 0
	}))
	opts.L0CompactionThreshold, opts.CacheSize = 4, 1
	var err error
	b.Store, err = openIdle(testDir, opts)
	must(t, err)
	t.Cleanup(func() { _ = b.Close() }) // it may have stopped
	b.flush(t, 1)
	tables, err := b.scrubber.tableFiles()
	must(t, err)
	b.first = fileID{tableFile, slices.Min(slices.Collect(maps.Keys(tables)))}.String()
	return b
}

// flush makes tables that overlap the earlier ones.
func (b *badSectors) flush(t *testing.T, at store.Position) {
	must(t, b.Write(t.Context(), "g", []store.Version{put(at, "a", "a", "x"), put(at, "z", "a", "x")}))
	must(t, b.Append(t.Context(), "g", at, [][]byte{{1}}))
	swap(t, b.Store, "r", store.Revision(at-1))
	must(t, b.db.Flush())
}

func TestUnreadableTableHoldsBackRetriesButNoFlush(t *testing.T) {
	t.Parallel()
	b := openWithBadSectors(t)
	b.ending.Store(&b.first)
	b.flush(t, 2)
	b.flush(t, 3)
	eventually(t, "a long pause", func() bool { return b.health.readPause.left() > maxReadPause/2 })
	before := b.failures.Load()
	time.Sleep(maxReadPause)
	if tries := b.failures.Load() - before; tries > 8 {
		t.Errorf("%d reads failed within %v", tries, maxReadPause)
	}
	if left := b.health.writePause.left(); left > 0 {
		t.Errorf("a flush must wait %v", left)
	}
	b.flush(t, 4)
}

func TestTableThatStaysUnreadableIsDamage(t *testing.T) {
	b := openWithBadSectors(t)
	scrub := func(ending string, times int) error {
		b.ending.Store(&ending)
		for range times {
			scrubNow(b.Store)
		}
		return b.health.callError(nil)
	}
	must(t, scrub(b.first, unreadableScrubs-1))
	must(t, scrub("no file", 1))
	must(t, scrub(b.first, unreadableScrubs-1))
	must(t, scrub(".sst", 2*unreadableScrubs))
	if err := scrub(b.first, unreadableScrubs); !isDamage(err, testDir) || !strings.Contains(err.Error(), b.first) {
		t.Fatal(err)
	}
}
