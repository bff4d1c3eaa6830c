package embedded

import (
	"cmp"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// audit looks for the damage that Pebble would take for the work of a crash, and
// then make permanent. It changes nothing. Pebble itself refuses a table that is
// missing or of the wrong size.
type audit struct {
	disk  vfs.FS
	dir   string
	files map[fileKind][]fileNumber // each in order

	current  fileID // the manifest that the marker names
	manifest manifest
	// opened is the newest options file, so older files were there when Pebble
	// last finished opening.
	opened fileNumber
}

// auditFiles checks the files of those names against one another, and against
// the witness if there is one.
func auditFiles(disk vfs.FS, dir string, names []string, durable syncRecord) error {
	a := audit{disk: disk, dir: dir, files: map[fileKind][]fileNumber{}}
	for _, name := range names {
		id := parseFile(name)
		a.files[id.kind] = append(a.files[id.kind], id.number)
		if id.kind == optionsFile {
			a.opened = max(a.opened, id.number)
		}
	}
	for _, numbers := range a.files {
		slices.Sort(numbers)
	}
	described, err := pebble.Peek(dir, disk)
	if err != nil {
		return cmp.Or(explainMarkers(names), err)
	}
	if !described.Exists {
		if durable.Manifest.File != 0 || a.opened != 0 || len(a.files[walFile])+len(a.files[tableFile]) > 0 {
			return damagef("the marker file that names its MANIFEST is missing")
		}
		return nil // it is new, or its creation was cut short
	}
	a.current = parseFile(disk.PathBase(described.ManifestFilename))
	err = a.read(a.current, func(file io.Reader) (err error) {
		a.manifest, err = readManifest(file)
		return err
	})
	if err != nil {
		return err
	}
	if err := a.checkSynced(durable); err != nil {
		return err
	}
	if err := a.checkManifest(); err != nil {
		return err
	}
	return a.checkFirstWAL()
}

// read gives use a file that must exist.
func (a *audit) read(id fileID, use func(io.Reader) error) error {
	file, err := a.disk.Open(a.disk.PathJoin(a.dir, id.String()))
	if errors.Is(err, fs.ErrNotExist) {
		return damagef("%s is missing", id)
	}
	if err != nil {
		return err
	}
	defer file.Close()
	return use(file)
}

// checkSynced skips the files that Pebble has since replaced.
func (a *audit) checkSynced(durable syncRecord) error {
	if durable.Manifest.File > a.current.number {
		return damagef("its marker file names %s, but %s had replaced that", a.current, fileID{manifestFile, durable.Manifest.File})
	}
	if durable.Manifest.File == a.current.number {
		if err := a.checkPrefix(manifestFile, durable.Manifest); err != nil {
			return err
		}
	}
	for _, wal := range durable.WALs {
		if wal.File != 0 && wal.File >= a.manifest.firstWAL {
			if err := a.checkPrefix(walFile, wal); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *audit) checkPrefix(kind fileKind, want prefix) error {
	id := fileID{kind, want.File}
	return a.read(id, func(file io.Reader) error {
		sum := crc32.New(castagnoli)
		size, err := io.Copy(sum, io.LimitReader(file, want.Size))
		switch {
		case err != nil:
			return err
		case size < want.Size:
			return cutShort(id, size, want.Size)
		case sum.Sum32() != want.Checksum:
			return damagef("%s has changed since it was synced", id)
		}
		return nil
	})
}

func cutShort(id fileID, size, want int64) error {
	return damagef("%s has %d bytes, but %d were synced", id, size, want)
}

// checkManifest needs no witness. It rests on the order in which Pebble writes:
// each Open that replays a log makes a new manifest, syncs a summary and one
// edit to it, moves the marker, and writes its options file last.
func (a *audit) checkManifest() error {
	least := 2
	if a.current.number == 1 {
		least = 1 // a new store's manifest
	}
	if a.manifest.edits < least {
		return damagef("%s is cut or corrupt, and has lost its list of tables", a.current)
	}
	if a.manifest.nextFile <= a.current.number {
		return damagef("%s holds an older manifest", a.current)
	}
	for _, other := range a.files[manifestFile] {
		if a.current.number < other && other < a.opened {
			return damagef("its marker file names %s, but %s had replaced that", a.current, fileID{manifestFile, other})
		}
	}
	return nil
}

// checkFirstWAL needs no witness either. A manifest that has lost a flush asks for
// a log that the flush removed. The first log that it needs is that of the last
// Open, which lies just below the options file, or else exactly firstWAL.
func (a *audit) checkFirstWAL() error {
	if a.opened < a.current.number {
		return nil // an Open was cut short, perhaps before it made its log
	}
	first, last := a.manifest.firstWAL, max(a.manifest.firstWAL, a.opened)
	if !slices.ContainsFunc(a.files[walFile], func(wal fileNumber) bool { return first <= wal && wal <= last }) {
		return damagef("the first write-ahead log that %s needs is missing, or the manifest has lost its end", a.current)
	}
	return nil
}
