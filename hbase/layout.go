package hbase

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// The names and encodings of format 1. A change here is a change of format.
const (
	headFamily        = "h"
	headQualifier     = "head"
	revisionQualifier = "rev"
	slotFamily        = "s"
	entryFamily       = "e"
	dataFamily        = "d"

	// rowTombstone is the qualifier of a row's tombstones. It sorts first, so a
	// scan meets them before the cells that they hide.
	rowTombstone = ""
	// tombstone is the value of a deleted attribute or row.
	tombstone = "\x00paxoscp:deleted"

	// ledgerMark begins the rows of ledgers. No escaped name begins so.
	ledgerMark = "%ledger/"

	// Each table has one cell for its [stamp]. The row has no colon, so it is in no
	// group's range, and no record has the column.
	stampRow       = "%stamp"
	stampQualifier = "stamp"
	stampTimestamp = 1
)

var groupEscaper = strings.NewReplacer("%", "%25", ":", "%3A")

// prefix begins the row keys of one group, in the log and data tables. It ends
// at its only colon, so none begins another.
type prefix string

func prefixOf(group store.Group) prefix {
	owner, isLedger := store.LedgerOf(group)
	escaped := groupEscaper.Replace(string(owner))
	if isLedger {
		return prefix(ledgerMark + escaped + ":")
	}
	return prefix(escaped + ":")
}

func (p prefix) row(key string) string { return string(p) + key }
func (p prefix) key(row string) string { return strings.TrimPrefix(row, string(p)) }

// end is the first row key past the group's.
func (p prefix) end() string { return string(p[:len(p)-1]) + ";" }

func (p prefix) entryRow(position store.Position) string {
	return fmt.Sprintf("%s%019d", p, position)
}

func slotQualifier(slot store.Slot) string { return fmt.Sprintf("%02d", slot) }

// qualifierOf frees the empty qualifier by adding a zero byte to names that have
// no other bytes. Those are the lowest of all names, so the order is kept.
func qualifierOf(attr string) string {
	if strings.TrimLeft(attr, "\x00") == "" {
		return attr + "\x00"
	}
	return attr
}

func attrOf(qualifier string) string {
	if strings.TrimLeft(qualifier, "\x00") == "" {
		return strings.TrimSuffix(qualifier, "\x00")
	}
	return qualifier
}

// encodeValue adds a zero byte to a value that begins like a tombstone.
func encodeValue(value []byte) []byte {
	if bytes.HasPrefix(value, []byte(tombstone)) {
		return append(value[:len(value):len(value)], 0)
	}
	return value
}

func decodeValue(stored []byte) (value []byte, live bool) {
	if !bytes.HasPrefix(stored, []byte(tombstone)) {
		return stored, true
	}
	return stored[:len(stored)-1], len(stored) > len(tombstone)
}
