package embedded

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// runningStore has 20 commits in its tables, and 4 in its log.
func runningStore(t *testing.T) (s *Store, dir string) {
	dir = filepath.Join(t.TempDir(), "a")
	s = openSmall(t, vfs.Default, dir)
	commitThrough(t, s, 20)
	must(t, s.Close())
	s = openSmall(t, vfs.Default, dir)
	commitThrough(t, s, 24)
	s.db.TestOnlyWaitForCleaning()
	return s, dir
}

// fileIn returns the first table, which has the rows, or the last of other files.
func fileIn(t *testing.T, dir, pattern string) string {
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	must(t, err)
	if pattern == "*.sst" {
		return slices.Min(paths)
	}
	return slices.Max(paths)
}

func flipFile(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	data[30] ^= 4
	return os.WriteFile(path, data, 0o600)
}

func cutFile(path string) error { return os.Truncate(path, 20) }

// replaceFile puts a copy in a file's place.
func replaceFile(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return errors.Join(os.WriteFile(path+".copy", data, 0o600), os.Rename(path+".copy", path))
}

// checkStopped checks that every call fails, and so does the next start.
func checkStopped(t *testing.T, s *Store, dir, cause string) {
	t.Helper()
	ctx, window := t.Context(), store.Window{At: 1}
	second := func(_ any, err error) error { return err }
	for i, err := range []error{
		second(s.Load(ctx, "r")), second(s.LoadSlot(ctx, "r", 0)), second(s.Swap(ctx, "new", 0, vote(1))),
		s.Append(ctx, "g", 99, [][]byte{{1}}), second(s.Entries(ctx, "g", 1, 1, 1)), s.Trim(ctx, "g", 1),
		s.Write(ctx, "g", nil), second(s.Get(ctx, "g", window, "k", []string{"a"})),
		second(s.Scan(ctx, "g", window, store.Span{}, store.Limit{Rows: 1, Bytes: 1})), second(s.Collect(ctx, "g", window, "", 1)),
	} {
		if !isDamage(err, dir) || !strings.Contains(err.Error(), cause) {
			t.Fatalf("call %d: got %v, want damage to %s", i, err, cause)
		}
	}
	must(t, s.Close())
	if _, err := Open(dir, quiet()); !isDamage(err, dir) {
		t.Fatalf("the next start: %v", err)
	}
}

func TestDamageThatNoCallMeets(t *testing.T) {
	damages := map[string]func(string) error{"flipped": flipFile, "cut": cutFile, "removed": os.Remove}
	for _, pattern := range []string{"*.sst", "*.log", "MANIFEST-*", layoutFile} {
		for how, damage := range damages {
			t.Run(pattern+" "+how, func(t *testing.T) {
				s, dir := runningStore(t)
				path := fileIn(t, dir, pattern)
				must(t, damage(path))
				scrubNow(s)
				checkStopped(t, s, dir, filepath.Base(path))
			})
		}
	}
	t.Run("marker removed", func(t *testing.T) {
		s, dir := runningStore(t)
		must(t, os.Remove(fileIn(t, dir, "marker.manifest*")))
		scrubNow(s)
		checkStopped(t, s, dir, "marker")
	})
}

func TestDamageThatAReadMeets(t *testing.T) {
	for how, damage := range map[string]func(string) error{"flipped": flipFile, "cut": cutFile} {
		t.Run(how, func(t *testing.T) {
			s, dir := runningStore(t)
			path := fileIn(t, dir, "*.sst")
			must(t, damage(path))
			if err := readBack(t.Context(), s, 24); !isDamage(err, dir) {
				t.Fatal(err)
			}
			checkStopped(t, s, dir, filepath.Base(path))
		})
	}
}

func TestDamageThatACompactionMeets(t *testing.T) {
	s, dir := runningStore(t)
	path := fileIn(t, dir, "*.sst")
	must(t, s.Write(t.Context(), "g", []store.Version{put(25, "000002", "a", "v")}))
	must(t, flipFile(path))
	if s.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false) == nil {
		t.Fatal("the compaction did not read the table")
	}
	checkStopped(t, s, dir, filepath.Base(path))
}

// Nothing prompts the checks here, and the store's only calls are Loads.
func TestChecksRunByThemselves(t *testing.T) {
	patterns := map[string]string{"checksum mismatch": "*.sst", "replaced": "MANIFEST-*"}
	for cause, damage := range map[string]func(string) error{"checksum mismatch": flipFile, "replaced": replaceFile} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			s, dir := runningStore(t)
			must(t, damage(fileIn(t, dir, patterns[cause])))
			eventually(t, "the damage to be found", func() bool {
				_, err := s.Load(t.Context(), "r")
				return err != nil
			})
			checkStopped(t, s, dir, cause)
		})
	}
}

// Emptying the directory is the cure, so it must stay empty.
func TestRemovedDirectory(t *testing.T) {
	for how, notice := range map[string]func(*Store){
		"by a look at the files": scrubNow,
		"by a flush":             func(s *Store) { _ = s.db.Flush() },
	} {
		t.Run(how, func(t *testing.T) {
			s, dir := runningStore(t)
			must(t, os.RemoveAll(dir))
			notice(s)
			if err := commitAt(t.Context(), s, 25); !isDamage(err, dir) || !strings.Contains(err.Error(), "removed") {
				t.Fatal(err)
			}
			must(t, s.Close())
			if got := revision(t, openOn(t, vfs.Default, dir), "r"); got != 0 {
				t.Fatalf("the new store is at revision %d", got)
			}
		})
	}
}

func TestChecksAmidFlushesAndCompactions(t *testing.T) {
	dir := t.TempDir()
	s := openSmall(t, vfs.Default, dir)
	done := make(chan struct{})
	var checks sync.WaitGroup
	defer checks.Wait()
	defer close(done)
	checks.Go(func() {
		for {
			select {
			case <-done:
				return
			default:
				scrubNow(s)
			}
		}
	})
	const commits = 30
	for at := store.Position(1); at <= commits; at++ {
		must(t, commitAt(t.Context(), s, at))
		must(t, s.db.Flush())
		if at%3 == 0 {
			must(t, s.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false))
		}
	}
	must(t, readBack(t.Context(), s, commits))
}

// The flush of an excision reads the table that it cuts, and Pebble's Open would
// retry it for ever.
func TestDamageThatRecoveryMeets(t *testing.T) {
	t.Parallel()
	s, dir := runningStore(t)
	tables, err := filepath.Glob(filepath.Join(dir, "*.sst"))
	must(t, err)
	must(t, s.Append(t.Context(), "g", 1, [][]byte{[]byte(textAt(1))})) // so that the excision waits in the log
	must(t, flipFile(tables[1]))
	must(t, s.excise(t.Context(), appendEntry(nil, "g", 0), pastEntry("g", 1)))
	<-s.health.stopped
	must(t, s.Close())
	must(t, os.Remove(filepath.Join(dir, damagedFile)))
	info, err := os.Stat(tables[1])
	must(t, err)
	must(t, os.WriteFile(tables[1], make([]byte, info.Size()), 0o600))
	if _, err := Open(dir, quiet()); !isDamage(err, dir) {
		t.Fatal(err)
	}
}
