package cellcache

import (
	"encoding/binary"
	"hash/crc32"
	"iter"
)

// record is a header, a key, an attribute name and a value.
type record []byte

// The offsets of a header's fields.
const (
	checksumAt  = 0 // set only in the file
	deletionsAt = 4
	sinceAt     = 8
	spaceAt     = 16
	keySizeAt   = 24
	attrSizeAt  = 26
	valueSizeAt = 28
	headerSize  = 30

	// absent stands in the place of a value's size.
	absent = 1<<16 - 1
)

var (
	order      = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// recordAt returns the record that b starts with, or nil if b is too short for it.
func recordAt(b []byte) record {
	if r := record(b); len(r) >= headerSize {
		if end := r.valueAt() + r.size(valueSizeAt)%absent; end <= len(r) {
			return r[:end:end]
		}
	}
	return nil
}

// records yields a chunk's records with their offsets.
func records(contents []byte) iter.Seq2[int, record] {
	return func(yield func(int, record) bool) {
		for offset := 0; ; {
			r := recordAt(contents[offset:])
			if r == nil || !yield(offset, r) {
				return
			}
			offset += len(r)
		}
	}
}

func (r record) size(at int) int   { return int(order.Uint16(r[at:])) }
func (r record) attrAt() int       { return headerSize + r.size(keySizeAt) }
func (r record) valueAt() int      { return r.attrAt() + r.size(attrSizeAt) }
func (r record) deletions() uint32 { return order.Uint32(r[deletionsAt:]) }
func (r record) space() Space      { return Space(order.Uint64(r[spaceAt:])) }
func (r record) key() []byte       { return r[headerSize:r.attrAt()] }
func (r record) attr() []byte      { return r[r.attrAt():r.valueAt()] }

func (r record) named(n Name) bool {
	return r.space() == n.Space && string(r.key()) == n.Key && string(r.attr()) == n.Attr
}

// cell shares the record's memory.
func (r record) cell() Cell {
	cell := Cell{Since: order.Uint64(r[sinceAt:])}
	if r.size(valueSizeAt) != absent {
		cell.Value = r[r.valueAt():]
	}
	return cell
}

func (r record) set(n Name, cell Cell, deletions uint32) {
	size := len(cell.Value)
	if cell.Value == nil {
		size = absent
	}
	order.PutUint32(r[deletionsAt:], deletions)
	order.PutUint64(r[sinceAt:], cell.Since)
	order.PutUint64(r[spaceAt:], uint64(n.Space))
	order.PutUint16(r[keySizeAt:], uint16(len(n.Key)))
	order.PutUint16(r[attrSizeAt:], uint16(len(n.Attr)))
	order.PutUint16(r[valueSizeAt:], uint16(size))
	copy(r.key(), n.Key)
	copy(r.attr(), n.Attr)
	copy(r[r.valueAt():], cell.Value)
}

// salt starts the checksums of one write of a chunk. It is new each time, so what
// an earlier or later write put in that part of the file fails the check.
type salt uint32

// at ties a checksum to the record's offset too, so one that has moved fails.
func (s salt) at(offset int) salt { return s ^ salt(offset)<<(32-chunkBits) }

func (r record) checksum(s salt) uint32 { return crc32.Update(uint32(s), castagnoli, r[deletionsAt:]) }
func (r record) sign(s salt)            { order.PutUint32(r[checksumAt:], r.checksum(s)) }
func (r record) intact(s salt) bool     { return order.Uint32(r[checksumAt:]) == r.checksum(s) }
