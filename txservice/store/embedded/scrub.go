package embedded

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/paxoscp/paxoscp/txservice/store"
)

const (
	// statInterval is the time between two looks at the files' names and sizes.
	statInterval = 2 * time.Second
	// scrubRate is the bytes a second at which a scrub reads the files.
	scrubRate = 8 << 20
	// A scrub is followed by a rest of so many times its length, and at least minRest.
	restFactor = 10
	minRest    = 10 * time.Second
)

// scrubber looks, while the store runs, for damage that no call comes across.
// Pebble replaces files meanwhile, so a finding counts only if the file is still
// in use afterwards.
type scrubber struct {
	db           *pebble.DB
	disk         vfs.FS
	dir          string
	health       *health
	witness      *witness
	tableOptions sstable.ReaderOptions
	unreadable   unreadableTables
}

func (s *scrubber) statForever() {
	for s.health.sleep(statInterval) {
		s.report(s.statFiles())
	}
}

func (s *scrubber) scrubForever() {
	pace := func(bytes int64) bool { return s.health.sleep(time.Duration(bytes) * time.Second / scrubRate) }
	for rest := minRest; s.health.sleep(rest); {
		start := time.Now()
		s.report(s.scrub(pace))
		rest = max(restFactor*time.Since(start), minRest)
	}
}

func (s *scrubber) report(err error) {
	switch {
	case errors.Is(err, store.ErrDamaged):
		// No caller hears of it until the next call, which may be long in coming.
		s.health.log.WithError(s.health.callError(err)).Error("the store refuses every call from now on")
	case err != nil:
		s.health.warn("cannot check its files", err)
	}
}

// statFiles finds files that were removed, replaced or cut.
func (s *scrubber) statFiles() error {
	durable := s.witness.syncRecord()
	for id, opened := range s.witness.openFiles() {
		info, err := s.stat(id, durable.syncedSize(id.number))
		if err == nil && differentFiles(info, opened) {
			err = damagef("%s, or the whole directory, was replaced while in use", id)
		}
		if err != nil && s.witness.openFiles()[id] != nil {
			return err
		}
	}
	return s.eachTable(func(id fileID, size int64) error {
		_, err := s.stat(id, size)
		return err
	})
}

// stat describes a file that must exist and have at least that size.
func (s *scrubber) stat(id fileID, size int64) (vfs.FileInfo, error) {
	info, err := s.disk.Stat(s.disk.PathJoin(s.dir, id.String()))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, damagef("%s, or the whole directory, was removed while in use", id)
	case err == nil && info.Size() < size:
		return nil, cutShort(id, info.Size(), size)
	}
	return info, err
}

// scrub does Open's audit again, and verifies every block of every table. It
// tells pace what it has read, and gives up if that returns false.
func (s *scrubber) scrub(pace func(bytes int64) bool) error {
	durable := s.witness.syncRecord()
	auditErr := s.audit(durable)
	if errors.Is(auditErr, store.ErrDamaged) || !pace(durable.Manifest.Size+durable.WALs[0].Size) {
		return auditErr
	}
	var failed []fileID
	sound := 0
	err := s.eachTable(func(id fileID, _ int64) error {
		info, err := s.stat(id, 0)
		if err != nil {
			return err
		}
		if !pace(info.Size()) {
			return errClosed
		}
		err = s.verifyTable(id)
		if err == nil {
			sound++
		} else if errors.Is(err, syscall.EIO) {
			failed = append(failed, id)
		}
		return err
	})
	if errors.Is(err, errClosed) {
		return auditErr
	}
	if auditErr != nil || len(failed) > max(sound, 1) {
		failed = nil // the whole disk is at fault, and may come back
	}
	return cmp.Or(s.lostTable(failed), err, auditErr)
}

// lostTable takes the tables that a scrub could not read, and returns the damage
// if one has stayed so and is still in use.
func (s *scrubber) lostTable(failed []fileID) error {
	for _, id := range s.unreadable.note(failed) {
		if live, err := s.tableFiles(); err == nil && live[id.number] > 0 {
			return damagef("table %s stays unreadable (%v) while other files read well, so check the disk too", id, syscall.EIO)
		}
	}
	return nil
}

// audit finds nothing if files came or went meanwhile.
func (s *scrubber) audit(durable syncRecord) error {
	before, err := s.disk.List(s.dir)
	if err != nil {
		return err
	}
	if len(before) == 0 {
		return damagef("the whole directory was emptied while in use")
	}
	found := checkLayout(s.disk, s.dir, before)
	if found == nil {
		found = auditFiles(s.disk, s.dir, before, durable)
	}
	after, err := s.disk.List(s.dir)
	slices.Sort(before)
	slices.Sort(after)
	if err != nil || !slices.Equal(before, after) {
		return err
	}
	return found
}

func (s *scrubber) verifyTable(id fileID) error {
	err := s.readBlocks(s.disk.PathJoin(s.dir, id.String()))
	if pebble.IsCorruptionError(err) || errors.Is(err, fs.ErrNotExist) {
		return damagef("table %s: %v", id, err)
	}
	return err
}

// readBlocks goes past Pebble's cache, which may hold what the disk has lost.
func (s *scrubber) readBlocks(path string) error {
	file, err := s.disk.Open(path)
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	table, err := sstable.NewReader(context.Background(), readable, s.tableOptions)
	if err != nil {
		return errors.Join(err, readable.Close())
	}
	defer table.Close()
	return table.ValidateBlockChecksums()
}

// eachTable checks the file of each table. It ends at the first damage, and goes
// on past an error that may pass.
func (s *scrubber) eachTable(check func(id fileID, leastSize int64) error) error {
	sizes, err := s.tableFiles()
	if err != nil {
		return err
	}
	var passing error
	for _, number := range slices.Sorted(maps.Keys(sizes)) {
		found := check(fileID{tableFile, number}, sizes[number])
		switch {
		case errors.Is(found, errClosed):
			return found
		case errors.Is(found, store.ErrDamaged):
			if live, err := s.tableFiles(); err == nil && live[number] > 0 {
				return found
			}
		case found != nil:
			passing = found
		}
	}
	return passing
}

// tableFiles returns the least size, above 0, of each file that holds a table.
func (s *scrubber) tableFiles() (map[fileNumber]int64, error) {
	levels, err := s.db.SSTables()
	sizes := map[fileNumber]int64{}
	for _, table := range slices.Concat(levels...) {
		size := int64(table.Size)
		if table.Virtual {
			size = 1 // the table is what an excision left of the file, and its size a guess
		}
		sizes[fileNumber(table.BackingSSTNum)] = size
	}
	return sizes, err
}
