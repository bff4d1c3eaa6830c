package embedded

import "github.com/cockroachdb/pebble/v2/vfs"

// walStep is how much of the disk a write-ahead log reserves at a time.
const walStep = 4 << 20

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
	for ; f.reserved < f.written; f.reserved += walStep {
		_ = f.File.Preallocate(f.reserved, walStep) // it only makes fsyncs cheaper
	}
	return f.File.Write(p)
}
