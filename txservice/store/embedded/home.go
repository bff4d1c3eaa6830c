package embedded

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/paxoscp/paxoscp/txservice/store"
)

var errMoved = errors.New("its directory was moved or unmounted; put it back and start again")

// home is the directory that a store has locked. Its path may come to name
// another directory, or none.
type home struct {
	disk vfs.FS // not guarded
	dir  string
	lock fs.FileInfo

	mu sync.Mutex
	// layout is held open to tell a directory that was moved from one that was
	// removed. It is nil once closed.
	layout vfs.File
}

// openHome takes a directory that has just been claimed.
func openHome(disk vfs.FS, dir string) (*home, error) {
	lock, err := disk.Stat(disk.PathJoin(dir, lockFile))
	if err != nil {
		return nil, err
	}
	layout, err := disk.Open(disk.PathJoin(dir, layoutFile))
	if err != nil {
		return nil, err
	}
	return &home{disk: disk, dir: dir, lock: lock, layout: layout}, nil
}

func (h *home) close() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	_ = h.layout.Close() // it was never written
	h.layout = nil
	return nil
}

// lacks reports whether a name is known to lead to that file no longer.
func (h *home) lacks(name string, file fs.FileInfo) bool {
	found, err := h.disk.Stat(h.disk.PathJoin(h.dir, name))
	return errors.Is(err, fs.ErrNotExist) || err == nil && differentFiles(found, file)
}

// moved reports whether the directory still exists, but not at its path.
func (h *home) moved() bool {
	if !h.lacks(lockFile, h.lock) {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.layout == nil {
		return false
	}
	layout, err := h.layout.Stat()
	if err != nil || !h.lacks(layoutFile, layout) {
		return false
	}
	layout, err = h.layout.Stat() // again, since a removal may be under way
	return err == nil && hasLinks(layout)
}

// markDamaged makes every later Open fail. It leaves alone a directory that was
// removed or emptied, which is how a damaged site is mended, and one that another
// store has made at the same path since.
func (h *home) markDamaged(damage error) error {
	_, err := h.disk.Stat(h.disk.PathJoin(h.dir, layoutFile))
	if errors.Is(err, fs.ErrNotExist) || h.lacks(lockFile, h.lock) {
		return nil
	}
	file, err := h.disk.Create(h.disk.PathJoin(h.dir, damagedFile), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	// On a full disk the file stays empty, which is enough.
	_, _ = fmt.Fprintln(file, strings.TrimPrefix(damage.Error(), store.ErrDamaged.Error()+": "))
	return errors.Join(file.Sync(), file.Close(), syncDir(h.disk, h.dir))
}
