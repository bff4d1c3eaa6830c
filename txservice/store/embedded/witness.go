package embedded

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"maps"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble cannot tell a log or manifest that was cut from one that a crash tore,
// and opens both. The witness can: it is a small file that says how much of each
// is durable. It is written after each fsync, and synced itself only at Open and
// Close, so it costs a commit no fsync. An old witness is still true, as a lower
// bound, after a power cut or a run of a release that does not keep it.
const (
	witnessFile = "WITNESS"
	// witnessedWALs keeps the witness within a sector, which a disk writes whole.
	witnessedWALs = 20
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// prefix describes the first bytes of a file. The zero value says nothing.
type prefix struct {
	File     fileNumber
	Size     int64
	Checksum uint32
}

// syncRecord is what a witness says. Its fields are stored in this order, and
// are followed by their checksum.
type syncRecord struct {
	Layout   uint32 // 0 if there is no witness
	Manifest prefix
	WALs     [witnessedWALs]prefix // the newest first
}

func (t *syncRecord) appendTo(dst []byte) []byte {
	appendPrefix := func(p prefix) {
		dst = binary.BigEndian.AppendUint64(dst, uint64(p.File))
		dst = binary.BigEndian.AppendUint64(dst, uint64(p.Size))
		dst = binary.BigEndian.AppendUint32(dst, p.Checksum)
	}
	start := len(dst)
	dst = binary.BigEndian.AppendUint32(dst, t.Layout)
	appendPrefix(t.Manifest)
	for _, wal := range t.WALs {
		appendPrefix(wal)
	}
	return binary.BigEndian.AppendUint32(dst, crc32.Checksum(dst[start:], castagnoli))
}

// readSyncRecord returns the zero value if the witness is missing or unsound.
// It holds no data, so its loss is no damage.
func readSyncRecord(disk vfs.FS, dir string) (syncRecord, error) {
	data, err := readStart(disk, disk.PathJoin(dir, witnessFile), 512)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return syncRecord{}, err
	}
	var t syncRecord
	if _, err := binary.Decode(data, binary.BigEndian, &t); err != nil || !bytes.HasPrefix(data, t.appendTo(nil)) {
		return syncRecord{}, nil
	}
	return t, nil
}

// witness keeps the witness file up to date.
type witness struct {
	health *health

	mu      sync.Mutex
	file    vfs.File
	durable syncRecord
	// next is a new manifest. It counts only once Pebble's marker names it.
	next prefix
	// appending holds the logs and manifests that Pebble has open.
	appending map[fileID]vfs.FileInfo
	buffer    []byte
}

// openWitness goes on from a sync record that the directory is known to satisfy.
func openWitness(disk vfs.FS, dir string, durable syncRecord, h *health) (*witness, error) {
	file, err := disk.OpenReadWrite(disk.PathJoin(dir, witnessFile), vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, err
	}
	durable.Layout = layoutVersion
	w := &witness{health: h, file: file, durable: durable, appending: map[fileID]vfs.FileInfo{}}
	if err = w.write(); err == nil {
		err = file.Sync()
	}
	if err == nil {
		err = syncDir(disk, dir)
	}
	if err != nil {
		_ = file.Close() // it may repeat err
		return nil, err
	}
	return w, nil
}

func (w *witness) write() error {
	w.buffer = w.durable.appendTo(w.buffer[:0])
	_, err := w.file.WriteAt(w.buffer, 0)
	return err
}

// publish fails no commit, since the witness on disk stays true.
func (w *witness) publish() {
	if err := w.write(); err != nil {
		w.health.warn("cannot update "+witnessFile+", and might miss damage to its newest writes", err)
	}
}

// synced records that a prefix of a log or manifest is durable.
func (w *witness) synced(kind fileKind, p prefix) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case kind == walFile:
		if w.durable.WALs[0].File != p.File {
			copy(w.durable.WALs[1:], w.durable.WALs[:])
		}
		w.durable.WALs[0] = p
	case w.durable.Manifest.File == p.File:
		w.durable.Manifest = p
	default:
		w.next = p
		return
	}
	w.publish()
}

// adoptManifest records that the marker durably names the new manifest.
func (w *witness) adoptManifest() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.durable.Manifest = w.next
	w.publish()
}

func (w *witness) syncRecord() syncRecord {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.durable
}

// syncedSize returns how many bytes of a file are known to be durable.
func (t *syncRecord) syncedSize(file fileNumber) int64 {
	if t.Manifest.File == file {
		return t.Manifest.Size
	}
	if i := slices.IndexFunc(t.WALs[:], func(p prefix) bool { return p.File == file }); i >= 0 {
		return t.WALs[i].Size
	}
	return 0
}

func (w *witness) opened(id fileID, info vfs.FileInfo) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.appending[id] = info
}

func (w *witness) closed(id fileID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.appending, id)
}

// openFiles returns the logs and manifests that Pebble is appending to.
func (w *witness) openFiles() map[fileID]vfs.FileInfo {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.appending)
}

func (w *witness) close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return cmp.Or(w.file.Sync(), w.file.Close())
}
