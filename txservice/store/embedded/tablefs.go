package embedded

import (
	"bufio"
	"cmp"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const tableBufferSize = 256 << 10

// tableFS gathers writes to tables. Pebble makes a system call for every 4 KiB,
// which costs a third of a compaction. The write-ahead log passes through as is.
type tableFS struct{ vfs.FS }

func (fs tableFS) Unwrap() vfs.FS { return fs.FS }

func (fs tableFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := fs.FS.Create(name, category)
	if err != nil || !strings.HasSuffix(name, ".sst") && !strings.HasSuffix(name, ".blob") {
		return file, err
	}
	return bufferedTable{file, bufio.NewWriterSize(file, tableBufferSize)}, nil
}

// bufferedTable is written from start to end, and read only once it is closed.
type bufferedTable struct {
	vfs.File
	buffer *bufio.Writer
}

func (f bufferedTable) Write(p []byte) (int, error) { return f.buffer.Write(p) }

func (f bufferedTable) Sync() error { return cmp.Or(f.buffer.Flush(), f.File.Sync()) }

func (f bufferedTable) SyncData() error { return cmp.Or(f.buffer.Flush(), f.File.SyncData()) }

func (f bufferedTable) SyncTo(length int64) (fullSync bool, err error) {
	if err := f.buffer.Flush(); err != nil {
		return false, err
	}
	return f.File.SyncTo(length)
}

func (f bufferedTable) Close() error { return cmp.Or(f.buffer.Flush(), f.File.Close()) }
