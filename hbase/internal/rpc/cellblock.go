package rpc

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
)

// Cells travel after a call's protobuf message, in KeyValueCodec's form:
//
//	size:4 keySize:4 valueSize:4 rowSize:2 row familySize:1 family qualifier timestamp:8 type:1 value
const (
	cellCodec    = "org.apache.hadoop.hbase.codec.KeyValueCodec"
	keyOverhead  = 2 + 1 + 8 + 1
	cellOverhead = 4 + 4 + 4 + keyOverhead

	cellTypePut           = 4
	cellTypeDeleteVersion = 8
)

func (c *Cell) size() int {
	return cellOverhead + len(c.Row) + len(c.Family) + len(c.Qualifier) + len(c.Value)
}

// checkRow and checkCells refuse what HBase would, since HBase would refuse with
// it the other callers' actions in the same batch.
func checkRow(row string) error {
	if row == "" || len(row) > maxRowBytes {
		return fmt.Errorf("a row key of %d bytes; HBase allows 1 to %d", len(row), maxRowBytes)
	}
	return nil
}

func checkCells(cells []Cell) error {
	for i := range cells {
		c := &cells[i]
		if err := checkRow(c.Row); err != nil {
			return err
		}
		if c.size() > maxCellBytes {
			return fmt.Errorf("a cell of %d bytes; HBase allows %d", c.size(), maxCellBytes)
		}
		// HBase would replace MaxInt64 with its clock.
		if c.Timestamp >= math.MaxInt64 {
			return fmt.Errorf("timestamp %d is beyond HBase's range", c.Timestamp)
		}
	}
	return nil
}

func appendCell(b []byte, c *Cell, op Op) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(c.size()-4))
	b = binary.BigEndian.AppendUint32(b, uint32(keyOverhead+len(c.Row)+len(c.Family)+len(c.Qualifier)))
	b = binary.BigEndian.AppendUint32(b, uint32(len(c.Value)))
	b = append(binary.BigEndian.AppendUint16(b, uint16(len(c.Row))), c.Row...)
	b = append(append(b, byte(len(c.Family))), c.Family...)
	b = binary.BigEndian.AppendUint64(append(b, c.Qualifier...), uint64(c.Timestamp))
	if op == DeleteVersion {
		return append(append(b, cellTypeDeleteVersion), c.Value...)
	}
	return append(append(b, cellTypePut), c.Value...)
}

// takeCells takes count cells from the front of a block. They are copies, so that
// one small value does not keep a whole reply alive.
func takeCells(block *[]byte, count uint64) ([]Cell, error) {
	if count > uint64(len(*block)/cellOverhead) {
		return nil, errMalformed
	}
	cells := make([]Cell, count)
	var previous Cell
	for i := range cells {
		b := *block
		if len(b) < cellOverhead {
			return nil, errMalformed
		}
		size := 4 + uint64(binary.BigEndian.Uint32(b))
		keyEnd := 12 + uint64(binary.BigEndian.Uint32(b[4:]))
		valueEnd := keyEnd + uint64(binary.BigEndian.Uint32(b[8:]))
		rowEnd := 14 + uint64(binary.BigEndian.Uint16(b[12:]))
		if size > uint64(len(b)) || valueEnd > size || rowEnd+1+9 > keyEnd {
			return nil, errMalformed
		}
		familyEnd := rowEnd + 1 + uint64(b[rowEnd])
		if familyEnd+9 > keyEnd || b[keyEnd-1] != cellTypePut {
			return nil, errMalformed
		}
		if row := b[14:rowEnd]; previous.Row != string(row) {
			previous.Row = string(row)
		}
		previous.Family = string(b[rowEnd+1 : familyEnd])
		previous.Qualifier = string(b[familyEnd : keyEnd-9])
		previous.Timestamp = Timestamp(binary.BigEndian.Uint64(b[keyEnd-9:]))
		previous.Value = bytes.Clone(b[keyEnd:valueEnd])
		cells[i] = previous
		*block = b[size:]
	}
	return cells, nil
}
