package cellcache

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"sync"
	"time"
)

// diskShare keeps the file from crowding out a store on the same disk: it grows
// only while so many times its size is free.
const diskShare = 4

// Nothing can interrupt a call to a disk that hangs. So one that may wait for the disk
// has a goroutine of its own, and its caller leaves after diskWaitLimit. While
// maxDiskReads are in progress, the file counts as having nothing.
const (
	diskWaitLimit = 250 * time.Millisecond
	maxDiskReads  = 64
)

var errDamaged = errors.New("a checksum does not match")

// file holds the chunks that have left memory. It has no name, so it ends with the
// process, and it is never synced.
type file struct {
	handle    handle
	maxChunks int
	// free returns the free bytes on its disk.
	free func() (uint64, error)
	// due is signalled when there may be chunks to move.
	due chan struct{}

	// readCached fills b if the operating system has the bytes in memory.
	readCached func(b []byte, offset int64) bool
	// diskReads has a token for each read that waits for the disk.
	diskReads chan struct{}
	closer    sync.Once

	// Only Spill uses these.
	extent   int // in chunks
	lastSalt salt
	buffer   []byte
}

// handle is an open file.
type handle interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Name() string
	Stat() (os.FileInfo, error)
}

func createFile(dir string, maxBytes int64) (*file, error) {
	handle, err := os.CreateTemp(dir, "cell-cache-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(handle.Name()); err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	return &file{
		handle: handle, maxChunks: int(min(maxBytes/chunkSize, maxChunks)), due: make(chan struct{}, 1),
		free:       func() (uint64, error) { return freeBytes(handle) },
		readCached: cachedReader(handle), diskReads: make(chan struct{}, maxDiskReads),
		lastSalt: salt(rand.Uint32()), buffer: make([]byte, chunkSize),
	}, nil
}

// close may wait for the disk, since it frees the file's blocks.
func (f *file) close() {
	f.closer.Do(func() {
		inTime(func() bool { return f.handle.Close() == nil }) // nothing in it is kept
	})
}

// inTime reports whether a call succeeds within diskWaitLimit. A later one goes on alone.
func inTime(call func() bool) bool {
	result, late := make(chan bool, 1), time.NewTimer(diskWaitLimit)
	defer late.Stop()
	go func() { result <- call() }()
	select {
	case ok := <-result:
		return ok
	case <-late.C:
		return false
	}
}

func (f *file) wake() {
	if f == nil {
		return
	}
	select {
	case f.due <- struct{}{}:
	default:
	}
}

// room returns how many chunks the file may hold now.
func (f *file) room() (int, error) {
	free, err := f.free()
	return max(int(min(free/diskShare/chunkSize, uint64(f.maxChunks))), f.extent), err
}

// writeChunk writes a whole chunk, since part of a page would have to be read first.
func (f *file) writeChunk(id chunkID, contents []byte) (salt, error) {
	f.lastSalt++
	f.extent = max(f.extent, int(id)+1)
	for offset, r := range records(f.buffer[:copy(f.buffer, contents)]) {
		r.sign(f.lastSalt.at(offset))
	}
	_, err := f.handle.WriteAt(f.buffer, int64(id.reference(0)))
	return f.lastSalt, err
}

// readChunk returns contents that are valid until the next chunk is read or written.
func (f *file) readChunk(id chunkID, ch chunk) ([]byte, error) {
	contents, intact := f.buffer[:ch.size], 0
	if _, err := f.handle.ReadAt(contents, int64(id.reference(0))); err != nil {
		return nil, err
	}
	for offset, r := range records(contents) {
		if r.intact(ch.salt.at(offset)) {
			intact += len(r)
		}
	}
	if intact != len(contents) {
		return nil, fmt.Errorf("read %s: %w", f.handle.Name(), errDamaged)
	}
	return contents, nil
}

// readRecord returns nil if the file cannot give the record soon, or if its chunk
// has been reused meanwhile.
func (f *file) readRecord(ref reference, home chunk) record {
	b := make([]byte, min(int(home.largest), int(home.size)-ref.offset()))
	if !f.readCached(b, int64(ref)) && !f.readDisk(b, int64(ref)) {
		return nil
	}
	if r := recordAt(b); r != nil && r.intact(home.salt.at(ref.offset())) {
		return r
	}
	return nil
}

// readDisk reports whether it has filled b. If not, b may yet be written to.
func (f *file) readDisk(b []byte, offset int64) bool {
	select {
	case f.diskReads <- struct{}{}:
	default:
		return false
	}
	return inTime(func() bool {
		defer func() { <-f.diskReads }()
		_, err := f.handle.ReadAt(b, offset)
		return err == nil
	})
}
