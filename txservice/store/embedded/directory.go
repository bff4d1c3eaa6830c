package embedded

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// The layout is recorded in a plain file, so that a directory can be refused
// before Pebble changes anything in it.
const (
	layoutVersion = 1
	layoutFile    = "LAYOUT"
	layoutDraft   = layoutFile + ".tmp"
	layoutFormat  = "paxoscp embedded store, layout %d\n"
)

// damagedFile holds the damage that a running store found. No directory that has
// one is opened.
const damagedFile = "DAMAGED"

// lockFile is the file that Pebble locks.
const lockFile = "LOCK"

// claim locks dir, and makes it a store's directory if it is not one yet.
func claim(disk vfs.FS, dir string) (*pebble.Lock, error) {
	if dir == "" {
		return nil, errors.New("no directory is named; give one, as in pebble:data/a")
	}
	if err := makeDir(disk, dir); err != nil {
		return nil, err
	}
	// Look before locking too, since locking creates a file.
	if _, err := inspect(disk, dir); err != nil {
		return nil, err
	}
	lock, err := pebble.LockDirectory(dir, disk)
	if _, cannotCreate := errors.AsType[*fs.PathError](err); cannotCreate {
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("the directory is locked by another service (%w); stop that service or choose another directory", err)
	}
	marked, err := inspect(disk, dir)
	if err == nil && !marked {
		err = writeLayout(disk, dir)
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

// inspect reports whether dir has a layout file, and fails unless that is of
// this version or dir is empty.
func inspect(disk vfs.FS, dir string) (marked bool, err error) {
	names, err := disk.List(dir)
	if err != nil {
		return false, err
	}
	if slices.Contains(names, damagedFile) {
		cause, _ := readStart(disk, disk.PathJoin(dir, damagedFile), 1024) // the file's name says enough
		return false, damagef("an earlier run left the file %s: %s", damagedFile, cause)
	}
	// A fresh volume has the first, and an interrupted Open leaves the others.
	names = slices.DeleteFunc(names, func(name string) bool { return name == "lost+found" || name == lockFile || name == layoutDraft })
	if len(names) == 0 {
		return false, nil
	}
	return true, checkLayout(disk, dir, names)
}

// checkLayout takes the names in a directory that is not empty.
func checkLayout(disk vfs.FS, dir string, names []string) error {
	if !slices.Contains(names, layoutFile) {
		if wasStore(disk, dir, names) {
			return damagef("its %s file is missing", layoutFile)
		}
		return fmt.Errorf("the directory holds %q and is not a paxoscp store; choose an empty or new directory", slices.Min(names))
	}
	text, err := readStart(disk, disk.PathJoin(dir, layoutFile), 256)
	if err != nil {
		return err
	}
	var version int
	if _, err := fmt.Sscanf(string(text), layoutFormat, &version); err != nil || version < layoutVersion {
		if wasStore(disk, dir, names) {
			return damagef("its %s file is cut or corrupt", layoutFile)
		}
		return fmt.Errorf("its %s file is not that of a paxoscp store; choose an empty or new directory", layoutFile)
	}
	if version == layoutVersion {
		return nil
	}
	newer := fmt.Errorf("it has layout %d and this paxoscp reads layout %d; upgrade paxoscp", version, layoutVersion)
	// A release that raises the layout must first remove or rewrite the witness.
	if durable, err := readSyncRecord(disk, dir); err == nil && durable.Layout == layoutVersion {
		return damagef("its %s file disagrees with its %s file, and is corrupt unless a newer release has used it (%v)", layoutFile, witnessFile, newer)
	}
	return newer
}

// wasStore reports whether dir has a file that only this package writes.
func wasStore(disk vfs.FS, dir string, names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		if parseFile(name).kind != manifestFile {
			return name == witnessFile
		}
		start, err := readStart(disk, disk.PathJoin(dir, name), 64)
		return err == nil && bytes.Contains(start, []byte(comparer.Name))
	})
}

// readStart returns the first bytes of a file, up to a limit.
func readStart(disk vfs.FS, path string, limit int64) ([]byte, error) {
	file, err := disk.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, limit))
}

func writeLayout(disk vfs.FS, dir string) error {
	draft := disk.PathJoin(dir, layoutDraft)
	file, err := disk.Create(draft, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, layoutFormat, layoutVersion)
	if err := cmp.Or(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := disk.Rename(draft, disk.PathJoin(dir, layoutFile)); err != nil {
		return err
	}
	return syncDir(disk, dir)
}

// makeDir creates dir and its parents durably: a vote is lost with any of them.
func makeDir(disk vfs.FS, dir string) error {
	info, err := disk.Stat(dir)
	if err == nil && !info.IsDir() {
		return errors.New("it is a file; name a directory")
	}
	parent := disk.PathDir(dir)
	if !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDir(disk, parent); err != nil {
		return err
	}
	if err := disk.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return syncDir(disk, parent)
}

func syncDir(disk vfs.FS, dir string) error {
	file, err := disk.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
