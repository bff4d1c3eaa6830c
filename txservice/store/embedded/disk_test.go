package embedded

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"
	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// failing makes the operations that fail picks return cause.
func failing(disk vfs.FS, cause syscall.Errno, fail func(errorfs.Op) bool) vfs.FS {
	return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if fail(op) {
			return &fs.PathError{Op: "use", Path: op.Path, Err: cause}
		}
		return nil
	}))
}

func takesSpace(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpFileWriteAt || op.Kind == errorfs.OpCreate
}

func isTable(op errorfs.Op) bool { return strings.HasSuffix(op.Path, ".sst") }

// openLogged also returns what the store logs. Its fatal level ends nothing.
func openLogged(t *testing.T, disk vfs.FS) (*Store, *logtest.Hook) {
	log, lines := logtest.NewNullLogger()
	log.ExitFunc = func(int) {}
	opts := smallOptions(disk)
	opts.Logger = pebbleLog{log}
	s, err := open(testDir, opts)
	must(t, err)
	return s, lines
}

// The disk fails from each of Open's operations in turn, or at that one only.
func TestOpenOnAFailingDisk(t *testing.T) {
	l := live(t, "crcfc")
	for _, c := range []struct {
		cause   syscall.Errno
		fix     string
		lasting bool
		affects func(errorfs.Op) bool
	}{
		{syscall.ENOSPC, "free some space", true, takesSpace},
		{syscall.EFBIG, "ulimit -f", true, func(op errorfs.Op) bool { return op.Kind == errorfs.OpFileWrite }},
		{syscall.EROFS, "mount it for writing", true, func(op errorfs.Op) bool { return op.Kind == errorfs.OpLock || takesSpace(op) }},
		{syscall.EMFILE, "ulimit -n", true, func(op errorfs.Op) bool {
			return op.Kind == errorfs.OpOpen || op.Kind == errorfs.OpOpenDir || op.Kind == errorfs.OpCreate || op.Kind == errorfs.OpList
		}},
		{syscall.EIO, "check the disk", false, func(errorfs.Op) bool { return true }},
	} {
		t.Run(c.cause.Error(), func(t *testing.T) {
			refusals := 0
			for first, reached := int32(1), true; reached; first++ {
				disk, err := l.files.disk()
				must(t, err)
				var count atomic.Int32
				var mended atomic.Bool
				s, err := open(testDir, smallOptions(failing(disk, c.cause, func(op errorfs.Op) bool {
					if mended.Load() || !c.affects(op) {
						return false
					}
					n := count.Add(1)
					return n == first || n > first && c.lasting
				})))
				mended.Store(true)
				reached = count.Load() >= first
				if err == nil {
					err = s.Close()
				}
				if err != nil {
					refusals++
					if errors.Is(err, store.ErrDamaged) || !strings.Contains(err.Error(), c.fix) || strings.Contains(err.Error(), "\n") {
						t.Errorf("from operation %d: %v", first, err)
					}
				}
				s = openSmall(t, disk, testDir)
				must(t, readBack(t.Context(), s, l.voted))
				must(t, s.Close())
			}
			if refusals == 0 {
				t.Error("no Open failed")
			}
		})
	}
}

func TestFailedOpenLeavesNoTablesBehind(t *testing.T) {
	disk, err := live(t, "c").files.disk()
	must(t, err)
	var writes atomic.Int32
	full := failing(disk, syscall.ENOSPC, func(op errorfs.Op) bool { return isTable(op) && op.Kind == errorfs.OpFileWrite && writes.Add(1) > 1 })
	if _, err := open(testDir, smallOptions(full)); !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	files, err := imageOf(disk, testDir)
	must(t, err)
	for name := range files {
		if parseFile(name).kind == tableFile {
			t.Errorf("%s is left", name)
		}
	}
}

// A compaction may need far more room than recovery does, and can wait for it.
func TestOpenNeedsNoRoomForACompaction(t *testing.T) {
	l := live(t, "cfcfcfs")
	disk, err := l.files.disk()
	must(t, err)
	var failures atomic.Int32
	opts := smallOptions(failing(disk, syscall.ENOSPC, func(op errorfs.Op) bool {
		return isTable(op) && takesSpace(op) && failures.Add(1) > 0
	}))
	opts.L0CompactionThreshold = 1
	s, err := open(testDir, opts)
	must(t, err)
	eventually(t, "a compaction", func() bool { return failures.Load() > 0 })
	must(t, readBack(t.Context(), s, l.voted))
	must(t, s.Close())
}

func TestFlushWaitsForSpace(t *testing.T) {
	t.Parallel()
	var full atomic.Bool
	var failures atomic.Int32
	disk := vfs.NewMem()
	s, lines := openLogged(t, failing(disk, syscall.ENOSPC, func(op errorfs.Op) bool {
		return full.Load() && isTable(op) && op.Kind == errorfs.OpCreate && failures.Add(1) > 0
	}))
	commitThrough(t, s, 4)
	full.Store(true)
	start := time.Now()
	flushed, err := s.db.AsyncFlush()
	must(t, err)
	eventually(t, "four tries", func() bool { return failures.Load() >= 4 })
	if took := time.Since(start); took < (1+2+4)*minPause {
		t.Errorf("four tries came within %v", took)
	}
	commitThrough(t, s, 8)
	full.Store(false)
	<-flushed
	if all := lines.AllEntries(); len(all) != 1 || !strings.Contains(fmt.Sprint(all[0].Data), "free some space") {
		t.Errorf("the log has %d lines: %v", len(all), lines.LastEntry())
	}
	must(t, s.Close())
	must(t, readBack(t.Context(), openSmall(t, disk, testDir), 8))
}

func TestCloseWhileWritesWaitForSpace(t *testing.T) {
	disk := vfs.NewMem()
	var full atomic.Bool
	s, _ := openLogged(t, failing(disk, syscall.ENOSPC, func(op errorfs.Op) bool { return full.Load() && isTable(op) && takesSpace(op) }))
	commitThrough(t, s, 4)
	full.Store(true)
	for err := error(nil); err == nil; {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		err = s.Append(ctx, "h", 1, [][]byte{make([]byte, 16<<10)})
		cancel()
	}
	if err := s.Close(); err != nil && !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("Close: %v", err)
	}
	must(t, readBack(t.Context(), openSmall(t, disk, testDir), 4))
}

// Pebble itself would panic at the next write, with a page of stack.
func TestFullDiskUnderTheLogIsOneFatalLine(t *testing.T) {
	var full atomic.Bool
	s, lines := openLogged(t, failing(vfs.NewMem(), syscall.ENOSPC, func(op errorfs.Op) bool { return full.Load() && takesSpace(op) }))
	full.Store(true)
	for at := range store.Position(2) { // these fill a block of the log, which is then written
		must(t, s.Append(t.Context(), "g", at+1, [][]byte{make([]byte, 20<<10)}))
	}
	eventually(t, "a line", func() bool { return lines.LastEntry() != nil })
	if line := lines.LastEntry(); line.Level != logrus.FatalLevel || !strings.Contains(line.Message, "free some space") || !strings.Contains(line.Message, testDir) {
		t.Errorf("logged %q at level %v", line.Message, line.Level)
	}
	_ = s.Close() // it repeats the error
}

func TestNewLogWaitsForAFreeDescriptor(t *testing.T) {
	var short atomic.Bool
	var failures atomic.Int32
	s, lines := openLogged(t, failing(vfs.NewMem(), syscall.EMFILE, func(op errorfs.Op) bool {
		return short.Load() && op.Kind == errorfs.OpCreate && failures.Add(1) <= 3
	}))
	commitThrough(t, s, 4)
	short.Store(true)
	must(t, s.db.Flush())
	must(t, readBack(t.Context(), s, 4))
	if all := lines.AllEntries(); len(all) != 1 || all[0].Level != logrus.WarnLevel {
		t.Errorf("the log has %d lines: %v", len(all), lines.LastEntry())
	}
	must(t, s.Close())
}

// Each read of the disk fails in turn, under a call or under a check.
func TestPassingReadErrorIsNoDamage(t *testing.T) {
	l := live(t, "ccrcr")
	for _, cause := range []syscall.Errno{syscall.EIO, syscall.EMFILE} {
		for failAt, reached := int32(1), true; reached; failAt++ {
			disk, err := l.files.disk()
			must(t, err)
			var armed atomic.Bool
			var count atomic.Int32
			s := openSmall(t, failing(disk, cause, func(op errorfs.Op) bool {
				reads := op.Kind == errorfs.OpOpen || op.Kind.ReadOrWrite() == errorfs.OpIsRead && cause == syscall.EIO
				return armed.Load() && reads && count.Add(1) == failAt
			}), testDir)
			armed.Store(true)
			if err := readBack(t.Context(), s, l.voted); err != nil && !errors.Is(err, cause) {
				t.Fatalf("read %d: %v", failAt, err)
			}
			scrubNow(s)
			armed.Store(false)
			reached = count.Load() >= failAt
			if err := readBack(t.Context(), s, l.voted); err != nil && !errors.Is(err, cause) || s.health.err() != nil {
				t.Fatalf("after read %d failed: %v", failAt, err)
			}
			_ = s.Close() // it may meet the one error
		}
	}
}

func TestCallsLeaveAFrozenDisk(t *testing.T) {
	l := live(t, "ccr")
	disk, err := l.files.disk()
	must(t, err)
	var freezer sync.RWMutex
	s := openSmall(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(errorfs.Op) error {
		freezer.RLock()
		defer freezer.RUnlock()
		return nil
	})), testDir)

	freezer.Lock()
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	window := store.Window{At: l.voted}
	second := func(_ any, err error) error { return err }
	var callers errgroup.Group
	for name, call := range map[string]func() error{
		"Load":     func() error { return second(s.Load(ctx, "r")) },
		"LoadSlot": func() error { return second(s.LoadSlot(ctx, "r", 0)) },
		"Swap":     func() error { return second(s.Swap(ctx, "new", 0, vote(1))) },
		"Entries":  func() error { return second(s.Entries(ctx, "g", 1, l.voted, 1<<20)) },
		"Get":      func() error { return second(s.Get(ctx, "g", window, "000001", []string{"a"})) },
		"Scan": func() error {
			return second(s.Scan(ctx, "g", window, store.Span{}, store.Limit{Rows: 9, Bytes: 1 << 20}))
		},
		"Collect": func() error { return second(s.Collect(ctx, "g", store.Window{At: 1}, "", 9)) },
		"Trim":    func() error { return s.Trim(ctx, "h", l.voted) },
	} {
		callers.Go(func() error {
			if err := call(); !errors.Is(err, context.DeadlineExceeded) {
				return fmt.Errorf("%s returned: %w", name, err)
			}
			return nil
		})
	}
	err = callers.Wait()
	freezer.Unlock()
	must(t, err)
	must(t, readBack(t.Context(), s, l.voted))
	must(t, s.Close())
}

func TestCommitTakesOneFsync(t *testing.T) {
	var syncs atomic.Int32
	s := openSmall(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData {
			syncs.Add(1)
		}
		return nil
	})), testDir)
	syncs.Store(0)
	commitThrough(t, s, 10)
	if n := syncs.Load(); n != 10 {
		t.Errorf("10 commits took %d fsyncs", n)
	}
}

// The power fails before each write of a store's life in turn, and keeps none,
// some or all of what was not synced. No such state is damage.
func TestPowerCutAtEveryWrite(t *testing.T) {
	type cut struct {
		disk  *vfs.MemFS
		voted store.Position
		op    errorfs.Op
	}
	var mu sync.Mutex
	var cuts []cut
	var voted atomic.Uint64
	disk, random, ctx := vfs.NewCrashableMem(), rand.New(rand.NewPCG(3, 4)), t.Context()
	watched := errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			for _, percent := range []int{0, 50, 100} {
				acknowledged := store.Position(voted.Load())
				cuts = append(cuts, cut{disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: random}), acknowledged, op})
			}
		}
		return nil
	}))
	for range 2 {
		s := openSmall(t, watched, testDir)
		for _, step := range []func() error{
			s.db.Flush, s.reclaimer.dropWALs, func() error { return s.db.Compact(ctx, []byte{0}, []byte{0xff}, false) }, s.Close,
		} {
			must(t, commitAt(ctx, s, store.Position(voted.Load()+1)))
			voted.Add(1)
			must(t, step())
		}
	}
	for i, c := range cuts {
		if i%2 == 1 {
			_ = c.disk.Remove(c.disk.PathJoin(testDir, witnessFile)) // as after the first release; it may not be there yet
		}
		s, err := open(testDir, smallOptions(c.disk))
		if err == nil {
			err = errors.Join(readBack(ctx, s, c.voted), s.Close())
		}
		if err != nil {
			t.Errorf("cut %d, before operation %d on %s: %v", i, c.op.Kind, c.op.Path, err)
		}
	}
	t.Logf("%d power cuts", len(cuts))
}

// Pebble takes a failed read during an excision for the end of the table, and
// would drop the entries that should stay.
func TestReadErrorDuringAnExcisionLosesNothing(t *testing.T) {
	l := live(t, "ccrs")
	for _, inFlush := range []bool{false, true} {
		for failAt, reached := int32(1), true; reached; failAt++ {
			disk, err := l.files.disk()
			must(t, err)
			var armed atomic.Bool
			var count atomic.Int32
			s, _ := openLogged(t, failing(disk, syscall.EIO, func(op errorfs.Op) bool {
				return armed.Load() && isTable(op) && op.Kind == errorfs.OpFileReadAt && count.Add(1) == failAt
			}))
			if inFlush {
				must(t, s.Append(t.Context(), "g", 1, [][]byte{[]byte(textAt(1))}))
			}
			armed.Store(true)
			_ = s.excise(t.Context(), appendEntry(nil, "g", 0), pastEntry("g", 1)) // it may meet the error
			must(t, s.db.Flush())
			_ = s.Close()
			reached = count.Load() >= failAt

			s = openSmall(t, disk, testDir)
			if entries, err := s.Entries(t.Context(), "g", 2, l.voted, 1<<20); err != nil || len(entries) != int(l.voted-1) {
				t.Errorf("in a flush: %t, read %d: %d entries are left, %v", inFlush, failAt, len(entries), err)
			}
			must(t, s.Close())
		}
	}
}
