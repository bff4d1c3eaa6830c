package embedded

import "github.com/cockroachdb/pebble/v2/vfs"

// A write-ahead log reserves the disk in steps that double within these bounds.
const (
	minWALStep = 256 << 10
	maxWALStep = 4 << 20
)

// walFS lets a write-ahead log take its space as it grows. Pebble would reserve
// 44 MiB for each at its first write, however little follows.
type walFS struct{ vfs.FS }

func (fs walFS) Unwrap() vfs.FS { return fs.FS }

func (fs walFS) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := fs.FS.Create(path, category)
	if err != nil || parseFile(fs.PathBase(path)).kind != walFile {
		return file, err
	}
	return &growingWAL{File: file}, nil
}

func (fs walFS) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := fs.FS.ReuseForWrite(old, path, category)
	if err != nil {
		return nil, err
	}
	return &growingWAL{File: file}, nil
}

type growingWAL struct {
	vfs.File
	written, reserved int64
}

func (f *growingWAL) Preallocate(_, _ int64) error { return nil }

func (f *growingWAL) Write(p []byte) (int, error) {
	f.written += int64(len(p))
	for f.reserved < f.written {
		step := min(max(f.reserved, minWALStep), maxWALStep)
		_ = f.File.Preallocate(f.reserved, step) // it only makes fsyncs cheaper
		f.reserved += step
	}
	return f.File.Write(p)
}
