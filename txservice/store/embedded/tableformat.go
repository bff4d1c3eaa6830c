package embedded

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// tableEndings holds the last bytes of a table, for each format that a store may
// have: the one that it writes, and the columnar one.
var tableEndings = [][]byte{tableEnding(sstable.TableFormatPebblev4), tableEnding(sstable.TableFormatPebblev7)}

func tableEnding(format sstable.TableFormat) []byte {
	magic, version := format.AsTuple()
	return append(binary.LittleEndian.AppendUint32(nil, version), magic...)
}

// checkTableFormat checks the bytes that name a table's format, which have no
// checksum. With a flipped bit there, Pebble would misread sound blocks.
func checkTableFormat(table vfs.File) error {
	info, err := table.Stat()
	if err != nil {
		return err
	}
	ending := make([]byte, len(tableEndings[0]))
	if _, err := table.ReadAt(ending, max(0, info.Size()-int64(len(ending)))); err != nil {
		return err
	}
	if !slices.ContainsFunc(tableEndings, func(known []byte) bool { return bytes.Equal(ending, known) }) {
		return fmt.Errorf("%w: the file does not end as a table does", pebble.ErrCorruption)
	}
	return nil
}
