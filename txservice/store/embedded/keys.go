package embedded

import (
	"bytes"
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Keys sort bytewise, and docs/embedded-store.md lays them out. Any change here
// needs a new layoutVersion.
//
// Escaped text holds no zero byte, so the first zero of a key ends its row or
// record. That much of the key is what Pebble's bloom filters hold.
const (
	dataSpace   = 'd'
	fenceSpace  = 'f'
	logSpace    = 'l'
	recordSpace = 'r'

	escape   = 0x01 // 0x00 is written 0x01 0x01, and 0x01 is written 0x01 0x02
	groupEnd = "\x01\x03"
	// ledgerEnd takes the place of groupEnd in the keys of that group's ledger.
	ledgerEnd = "\x01\x05"
	textEnd   = 0x00

	// A row's tombstones come before its cells, so that the seek that rules
	// them out lands on the first cell.
	tombstoneTag = 0x00
	cellTag      = 0x01

	// The first byte of a cell version's value.
	deletedMark = 0x00
	putMark     = 0x01

	numberSize = 8
)

var comparer = func() *pebble.Comparer {
	c := *pebble.DefaultComparer
	c.Name = "paxoscp.rows.1"
	c.Split = prefixLen
	c.ImmediateSuccessor = nil // needed for range keys only, and the default does not suit Split
	return &c
}()

func prefixLen(key []byte) int {
	// An entry's key is all prefix, as the bounds of an excision must be.
	if i := bytes.IndexByte(key, textEnd); i >= 0 && key[0] != logSpace {
		return i + 1
	}
	return len(key)
}

func appendEscaped(dst []byte, text string) []byte {
	start := 0
	for i := range len(text) {
		if text[i] <= escape {
			dst = append(append(dst, text[start:i]...), escape, text[i]+1)
			start = i + 1
		}
	}
	return append(dst, text[start:]...)
}

func unescape(text []byte) string {
	if bytes.IndexByte(text, escape) < 0 {
		return string(text)
	}
	plain := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		b := text[i]
		if b == escape {
			i++
			b = text[i] - 1
		}
		plain = append(plain, b)
	}
	return string(plain)
}

func appendText(dst []byte, text string) []byte {
	return append(appendEscaped(dst, text), textEnd)
}

// appendPast appends the least key above all that start with prefix, whose last
// byte is never 0xff.
func appendPast(dst, prefix []byte) []byte {
	dst = append(dst, prefix...)
	dst[len(dst)-1]++
	return dst
}

func appendGroup(dst []byte, space byte, group store.Group) []byte {
	owner, isLedger := store.LedgerOf(group)
	dst = appendEscaped(append(dst, space), string(owner))
	if isLedger {
		return append(dst, ledgerEnd...)
	}
	return append(dst, groupEnd...)
}

func appendRow(dst []byte, group store.Group, key string) []byte {
	return appendText(appendGroup(dst, dataSpace, group), key)
}

// appendTombstone and appendCell extend a row's prefix. Newer versions sort first.
func appendTombstone(row []byte, at store.Position) []byte {
	return appendVersion(append(row, tombstoneTag), at)
}

func appendCell(row []byte, attr string, at store.Position) []byte {
	return appendVersion(appendText(append(row, cellTag), attr), at)
}

func appendVersion(column []byte, at store.Position) []byte {
	return binary.BigEndian.AppendUint64(column, ^uint64(at))
}

func appendEntry(dst []byte, group store.Group, at store.Position) []byte {
	return binary.BigEndian.AppendUint64(appendGroup(dst, logSpace, group), uint64(at))
}

func fenceKey(group store.Group) []byte { return appendGroup(nil, fenceSpace, group) }

func headKey(key store.RecordKey) []byte { return appendText([]byte{recordSpace}, string(key)) }

func slotKey(key store.RecordKey, slot store.Slot) []byte { return append(headKey(key), byte(slot)) }

// versionKey is the key of a cell's version or of a row's tombstone.
type versionKey []byte

// row is the part that all keys of the row share.
func (k versionKey) row() []byte { return k[:prefixLen(k)] }

// column is the part that all versions of the cell, or all tombstones of the
// row, share.
func (k versionKey) column() []byte { return k[:len(k)-numberSize] }

func (k versionKey) isRowTombstone() bool { return k[prefixLen(k)] == tombstoneTag }

func (k versionKey) position() store.Position {
	return store.Position(^binary.BigEndian.Uint64(k[len(k)-numberSize:]))
}

func (k versionKey) key(groupPrefix []byte) string {
	return unescape(k[len(groupPrefix) : prefixLen(k)-1])
}

func (k versionKey) attr() string {
	return unescape(k[prefixLen(k)+1 : len(k)-numberSize-1])
}
