//go:build unix

package embedded

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// idleStore has 2 commits in its tables and 2 in its log, and checks nothing by itself.
func idleStore(t *testing.T, dir string) *Store {
	s := openSmall(t, vfs.Default, dir)
	commitThrough(t, s, 2)
	must(t, s.Close())
	s, err := openIdle(dir, smallOptions(vfs.Default))
	must(t, err)
	t.Cleanup(func() { _ = s.Close() }) // it may have stopped
	commitThrough(t, s, 4)
	s.db.TestOnlyWaitForCleaning()
	return s
}

func TestOldProcessLeavesANewStoreUnmarked(t *testing.T) {
	parent, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(parent, link)) // within a process, Pebble's locks go by name
	old, dir := idleStore(t, filepath.Join(link, "a")), filepath.Join(parent, "a")
	must(t, os.RemoveAll(dir))
	fresh := openSmall(t, vfs.Default, dir)
	scrubNow(old)
	if err := old.health.err(); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("the old store: %v", err)
	}
	commitThrough(t, fresh, 5)
	must(t, fresh.Close())
	must(t, readBack(t.Context(), openSmall(t, vfs.Default, dir), 5))
}

func TestMovedDirectoryIsNoDamage(t *testing.T) {
	for left, leave := range map[string]func(dir string) error{
		"nothing":              func(string) error { return nil },
		"an empty mount point": func(dir string) error { return os.Mkdir(dir, 0o700) },
		"a copy":               func(dir string) error { return os.CopyFS(dir, os.DirFS(dir+".moved")) },
	} {
		for how, notice := range map[string]func(*Store){
			"a flush": func(s *Store) { _ = s.db.Flush() },
			"a scrub and a look at the files": func(s *Store) {
				s.scrubber.report(s.scrubber.scrub(func(int64) bool { return true }))
				s.scrubber.report(s.scrubber.statFiles())
			},
		} {
			t.Run(left+" found by "+how, func(t *testing.T) {
				dir := filepath.Join(t.TempDir(), "a")
				s := idleStore(t, dir)
				must(t, os.Rename(dir, dir+".moved"))
				must(t, leave(dir))
				notice(s)
				for _, err := range []error{readBack(t.Context(), s, 4), commitAt(t.Context(), s, 5), s.Close()} {
					if !errors.Is(err, errMoved) || errors.Is(err, store.ErrDamaged) {
						t.Errorf("got %v, want %v", err, errMoved)
					}
				}
				must(t, os.RemoveAll(dir))
				must(t, os.Rename(dir+".moved", dir))
				must(t, readBack(t.Context(), openSmall(t, vfs.Default, dir), 4))
			})
		}
	}
}

func TestReadOfAMovedDirectoryIsNoDamage(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a")
	s := idleStore(t, dir)
	must(t, os.Rename(dir, dir+".moved"))
	if err := readBack(t.Context(), s, 4); err != nil && !errors.Is(err, errMoved) { // the tables may be open already
		t.Error(err)
	}
}

func TestDirectorySwappedForAnOlderCopy(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a")
	s := idleStore(t, dir)
	must(t, os.CopyFS(dir+".copy", os.DirFS(dir)))
	commitThrough(t, s, 6)
	must(t, os.RemoveAll(dir))
	must(t, os.Rename(dir+".copy", dir))
	scrubNow(s)
	if err := commitAt(t.Context(), s, 7); !isDamage(err, dir) {
		t.Error(err)
	}
}
