package embedded

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/paxoscp/paxoscp/txservice/store"
)

const testDir = "site-dir"

// image is the files of a directory, by name.
type image map[string][]byte

func imageOf(disk vfs.FS, dir string) (image, error) {
	names, err := disk.List(dir)
	files := image{}
	for _, name := range names {
		data, readErr := readStart(disk, disk.PathJoin(dir, name), 1<<30)
		if readErr == nil {
			files[name] = data
		} else if !errors.Is(readErr, fs.ErrNotExist) {
			err = readErr
		}
	}
	return files, err
}

// disk returns a new disk with the files in testDir.
func (files image) disk() (*vfs.MemFS, error) {
	disk := vfs.NewMem()
	err := disk.MkdirAll(testDir, 0o700)
	for name, data := range files {
		file, createErr := disk.Create(disk.PathJoin(testDir, name), vfs.WriteCategoryUnspecified)
		if createErr != nil {
			return nil, createErr
		}
		_, writeErr := file.Write(bytes.Clone(data)) // Write may change its argument
		err = errors.Join(err, writeErr, file.Close())
	}
	return disk, err
}

// smallOptions makes a store quick to open, and gives its tables several blocks.
func smallOptions(disk vfs.FS) *pebble.Options {
	opts := options(disk, quiet())
	opts.MemTableSize, opts.CacheSize = 64<<10, 1<<20
	for level := range opts.Levels {
		opts.Levels[level].BlockSize = 256
	}
	return opts
}

func openSmall(t *testing.T, disk vfs.FS, dir string) *Store {
	t.Helper()
	s, err := open(dir, smallOptions(disk))
	must(t, err)
	t.Cleanup(func() { _ = s.Close() }) // the tests that expect a sound Close check it
	return s
}

func textAt(at store.Position) string { return fmt.Sprint(at, strings.Repeat("x", 50)) }

// commitAt logs an entry, writes a row and votes, as a site does at a position.
func commitAt(ctx context.Context, s *Store, at store.Position) error {
	if err := s.Append(ctx, "g", at, [][]byte{[]byte(textAt(at))}); err != nil {
		return err
	}
	if err := s.Write(ctx, "g", []store.Version{put(at, fmt.Sprintf("%06d", at), "a", textAt(at))}); err != nil {
		return err
	}
	swapped, err := s.Swap(ctx, "r", store.Revision(at-1), vote(store.Revision(at)))
	if err == nil && !swapped {
		return fmt.Errorf("the record is not at revision %d", at-1)
	}
	return err
}

func commitThrough(t *testing.T, s *Store, last store.Position) {
	t.Helper()
	for at := store.Position(revision(t, s, "r")) + 1; at <= last; at++ {
		must(t, commitAt(t.Context(), s, at))
	}
}

var errWrongAnswer = errors.New("wrong answer")

// readBack checks all that commitAt wrote through a position.
func readBack(ctx context.Context, s *Store, last store.Position) error {
	record, err := s.Load(ctx, "r")
	if err != nil {
		return err
	}
	slot, err := s.LoadSlot(ctx, "r", 0)
	if err != nil {
		return err
	}
	if record.Revision < store.Revision(last) || string(slot) != string(record.Head) {
		return fmt.Errorf("%w: revision %d of %d, slot %q", errWrongAnswer, record.Revision, last, slot)
	}
	entries, err := s.Entries(ctx, "g", 1, last, 1<<30)
	if err != nil {
		return err
	}
	page, err := s.Scan(ctx, "g", store.Window{At: last}, store.Span{}, store.Limit{Rows: 1 << 20, Bytes: 1 << 30})
	if err != nil {
		return err
	}
	if len(entries) != int(last) || len(page.Cells) != int(last) {
		return fmt.Errorf("%w: %d entries and %d rows of %d", errWrongAnswer, len(entries), len(page.Cells), last)
	}
	for i, cell := range page.Cells {
		got, err := s.Get(ctx, "g", store.Window{At: last}, cell.Key, []string{"a"})
		if err != nil {
			return err
		}
		if want := textAt(store.Position(i + 1)); string(entries[i]) != want || string(cell.Value) != want || len(got) != 1 || string(got[0].Value) != want {
			return fmt.Errorf("%w at position %d", errWrongAnswer, i+1)
		}
	}
	return nil
}

// scrubNow does at once what a store does in the background.
func scrubNow(s *Store) {
	s.scrubber.report(s.scrubber.statFiles())
	s.scrubber.report(s.scrubber.scrub(func(int64) bool { return true }))
}

// isDamage reports whether err is one line that says which store is damaged.
func isDamage(err error, dir string) bool {
	return errors.Is(err, store.ErrDamaged) && strings.Contains(err.Error(), dir) && !strings.Contains(err.Error(), "\n")
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > 2*time.Minute {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
