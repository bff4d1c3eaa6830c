package embedded

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// guardFS is the disk as Pebble sees it, and reports every failure to [health].
//
// Once the store has stopped, each change seems to succeed and is dropped, which
// leaves the directory as a crash would. Pebble can then finish what it is doing
// and close, and it removes no evidence. Failing the changes would not do: Pebble
// answers that with a panic or an endless loop.
type guardFS struct {
	vfs.FS
	health *health

	mu sync.Mutex
	// unlisted holds the tables begun since the last write to a manifest.
	unlisted []string
}

func (g *guardFS) Unwrap() vfs.FS { return g.FS }

// Lock does nothing, since the store holds the lock for longer than Pebble does.
func (g *guardFS) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func (g *guardFS) kind(path string) fileKind { return parseFile(g.PathBase(path)).kind }

// change runs an operation that changes a file, unless the store has stopped.
func (g *guardFS) change(kind fileKind, op func() error) error {
	if g.health.err() != nil {
		return nil
	}
	if err := op(); err != nil {
		return g.health.writeFailed(kind, err)
	}
	return nil
}

func (g *guardFS) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	kind := g.kind(path)
	if kind == tableFile {
		g.health.awaitRetry(&g.health.writePause)
		g.mu.Lock()
		g.unlisted = append(g.unlisted, path)
		g.mu.Unlock()
	}
	if g.health.home.moved() {
		g.health.stop(errMoved) // the file would be missing once the directory is back
	}
	file := vfs.NewMemFile(nil) // stands in once the store has stopped
	err := g.change(kind, func() error {
		created, err := g.FS.Create(path, category)
		for outOfFiles(err) && g.health.running.Load() {
			g.health.warn("cannot create a file, and keeps trying", err)
			if !g.health.sleep(minPause) {
				break
			}
			created, err = g.FS.Create(path, category)
		}
		if err == nil {
			file = created
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return &guardedFile{File: file, guard: g, kind: kind}, nil
}

// ReuseForWrite makes a new log if it cannot recycle the old one, which an idle
// store may have removed.
func (g *guardFS) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if g.health.err() == nil {
		if file, err := g.FS.ReuseForWrite(old, path, category); err == nil {
			return &guardedFile{File: file, guard: g, kind: g.kind(path)}, nil
		}
	}
	return g.Create(path, category)
}

func (g *guardFS) Rename(old, path string) error {
	return g.change(g.kind(path), func() error { return g.FS.Rename(old, path) })
}

func (g *guardFS) MkdirAll(dir string, perm fs.FileMode) error {
	return g.change(otherFile, func() error { return g.FS.MkdirAll(dir, perm) })
}

func (g *guardFS) Remove(path string) error {
	if g.health.err() != nil {
		return nil
	}
	err := g.FS.Remove(path)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.unlisted = slices.DeleteFunc(g.unlisted, func(table string) bool { return table == path })
	return g.reportReadError(err)
}

// removeUnlisted removes the tables that a stopped store had begun and no
// manifest names, so that each start on a full disk does not take more of it.
func (g *guardFS) removeUnlisted() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, path := range g.unlisted {
		_ = g.FS.Remove(path) // else Pebble removes it when it next opens
	}
	g.unlisted = nil
}

// reportReadError returns err, having reported it if it is the disk's fault. A file that
// is missing or short is not.
func (g *guardFS) reportReadError(err error) error {
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, fs.ErrNotExist) {
		g.health.readFailed(err)
	}
	return err
}

func (g *guardFS) List(dir string) ([]string, error) {
	names, err := g.FS.List(dir)
	return names, g.reportReadError(err)
}

func (g *guardFS) Stat(path string) (vfs.FileInfo, error) {
	info, err := g.FS.Stat(path)
	return info, g.reportReadError(err)
}

func (g *guardFS) OpenDir(dir string) (vfs.File, error) {
	file, err := g.FS.OpenDir(dir)
	if err != nil {
		return nil, g.reportReadError(err)
	}
	return &guardedFile{File: file, guard: g}, nil
}

func (g *guardFS) Open(path string, opts ...vfs.OpenOption) (vfs.File, error) {
	opened, err := g.FS.Open(path, opts...)
	if err != nil {
		return nil, g.reportReadError(err)
	}
	file := &guardedFile{File: opened, guard: g, kind: g.kind(path), readOnly: true}
	if file.kind == tableFile {
		if err := checkTableFormat(file); err != nil {
			_ = file.Close() // it was only read
			return nil, err
		}
	}
	return file, nil
}

// guardedFile is a file or directory of a [guardFS].
type guardedFile struct {
	vfs.File
	guard    *guardFS
	kind     fileKind
	readOnly bool
}

func (f *guardedFile) Write(p []byte) (int, error) {
	if f.kind == manifestFile && f.guard.health.err() == nil {
		f.guard.mu.Lock()
		f.guard.unlisted = nil
		f.guard.mu.Unlock()
	}
	err := f.guard.change(f.kind, func() error {
		_, err := f.File.Write(p)
		return err
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f *guardedFile) Sync() error { return f.guard.change(f.kind, f.File.Sync) }

func (f *guardedFile) SyncData() error { return f.guard.change(f.kind, f.File.SyncData) }

func (f *guardedFile) SyncTo(length int64) (fullSync bool, err error) {
	err = f.guard.change(f.kind, func() (err error) {
		fullSync, err = f.File.SyncTo(length)
		return err
	})
	return fullSync, err
}

func (f *guardedFile) Close() error {
	err := f.File.Close()
	if f.readOnly {
		return f.guard.reportReadError(err)
	}
	return f.guard.change(f.kind, func() error { return err })
}

func (f *guardedFile) Stat() (vfs.FileInfo, error) {
	info, err := f.File.Stat()
	return info, f.guard.reportReadError(err)
}

func (f *guardedFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	return n, f.guard.reportReadError(err)
}

func (f *guardedFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	switch {
	case f.kind != tableFile || n == len(p):
	case err == nil || errors.Is(err, io.EOF):
		return n, fmt.Errorf("%w: the file ends before byte %d", pebble.ErrCorruption, offset+int64(len(p)))
	default:
		f.guard.health.blockUnreadable(err)
		// Pebble would try the job again at once. Holding up only the read that
		// fails leaves flushes free.
		f.guard.health.awaitRetry(&f.guard.health.readPause)
	}
	return n, f.guard.reportReadError(err)
}
