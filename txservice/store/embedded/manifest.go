package embedded

import (
	"encoding/binary"
	"errors"
	"io"

	recordio "github.com/cockroachdb/pebble/v2/record"
)

// The tags of the fields that begin an edit, as Pebble has them from LevelDB.
// Pebble exports no reader of its manifest.
const (
	comparerTag = 1
	firstWALTag = 2
	nextFileTag = 3
)

// manifest sums up the edits that Pebble would load from a manifest: those before
// the first that is torn or damaged.
type manifest struct {
	edits int
	// firstWAL is the lowest number of a log that is not yet in the tables.
	firstWAL fileNumber
	// nextFile is above the number of every file that the edits know of.
	nextFile fileNumber
}

func readManifest(file io.Reader) (manifest, error) {
	var m manifest
	for records := recordio.NewReader(file, 0); ; {
		var edit []byte
		next, err := records.Next()
		if err == nil {
			edit, err = io.ReadAll(next)
		}
		if errors.Is(err, io.EOF) || recordio.IsInvalidRecord(err) {
			return m, nil
		}
		if err != nil {
			return m, err
		}
		m.add(edit)
	}
}

func (m *manifest) add(edit []byte) {
	m.edits++
	for len(edit) > 0 {
		tag := edit[0]
		value, size := binary.Uvarint(edit[1:])
		if size <= 0 {
			return
		}
		edit = edit[1+size:]
		switch tag {
		case comparerTag:
			edit = edit[min(value, uint64(len(edit))):]
		case firstWALTag:
			m.firstWAL = fileNumber(value)
		case nextFileTag:
			m.nextFile = max(m.nextFile, fileNumber(value))
		default:
			return
		}
	}
}
