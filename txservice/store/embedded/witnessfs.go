package embedded

import (
	"errors"
	"hash/crc32"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// witnessFS tells a [witness] of each fsync of a log or manifest.
type witnessFS struct {
	vfs.FS
	witness *witness
}

func (fs witnessFS) Unwrap() vfs.FS { return fs.FS }

func (fs witnessFS) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := fs.FS.Create(path, category)
	if err != nil {
		return nil, err
	}
	return fs.follow(path, file)
}

func (fs witnessFS) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := fs.FS.ReuseForWrite(old, path, category)
	if err != nil {
		return nil, err
	}
	return fs.follow(path, file)
}

func (fs witnessFS) follow(path string, file vfs.File) (vfs.File, error) {
	id := parseFile(fs.PathBase(path))
	if id.kind != walFile && id.kind != manifestFile {
		return file, nil
	}
	info, err := file.Stat()
	if err == nil && id.kind == manifestFile {
		// Pebble would let a power cut keep the marker and lose the file that it
		// names, which looks like damage.
		err = syncDir(fs.FS, fs.PathDir(path))
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	fs.witness.opened(id, info)
	return &witnessedFile{File: file, witness: fs.witness, id: id, written: prefix{File: id.number}}, nil
}

// witnessedFile is written from its start, and synced, by one goroutine at a time.
type witnessedFile struct {
	vfs.File
	witness *witness
	id      fileID
	written prefix
	failed  bool // so the file's contents are unknown
}

func (f *witnessedFile) Write(p []byte) (int, error) {
	f.written.Size += int64(len(p))
	f.written.Checksum = crc32.Update(f.written.Checksum, castagnoli, p) // first, as Write may change p
	n, err := f.File.Write(p)
	f.failed = f.failed || err != nil
	return n, err
}

func (f *witnessedFile) Sync() error { return f.afterSync(f.File.Sync()) }

func (f *witnessedFile) SyncData() error { return f.afterSync(f.File.SyncData()) }

func (f *witnessedFile) afterSync(err error) error {
	f.failed = f.failed || err != nil
	if !f.failed {
		f.witness.synced(f.id.kind, f.written)
	}
	return err
}

func (f *witnessedFile) Close() error {
	f.witness.closed(f.id)
	return f.File.Close()
}
