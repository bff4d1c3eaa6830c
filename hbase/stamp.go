package hbase

import (
	"encoding/binary"
	"math"
)

// stamp is the one cell by which a table shows how new it is, and how new the
// other two must be. The zero value stands for a table that has none.
type stamp struct {
	store storeID
	// counts holds, for the table itself, how often its stamp has been written,
	// and for each other table a count that it is known to have reached.
	counts counts
}

// storeID is drawn at random when a store is first stamped, and is never 0.
type storeID uint64

// counts has a number for each of the store's tables.
type counts [tableCount]uint64

// condemned is a count that no table reaches. It marks a table as damaged for good.
const condemned = math.MaxUint64

const stampSize = 8 * (1 + int(tableCount))

func (s stamp) encode() []byte {
	if s == (stamp{}) {
		return nil
	}
	b := binary.BigEndian.AppendUint64(make([]byte, 0, stampSize), uint64(s.store))
	for _, count := range s.counts {
		b = binary.BigEndian.AppendUint64(b, count)
	}
	return b
}

func decodeStamp(b []byte) (s stamp, ok bool) {
	if len(b) != stampSize {
		return stamp{}, len(b) == 0
	}
	s.store = storeID(binary.BigEndian.Uint64(b))
	for i := range s.counts {
		s.counts[i] = binary.BigEndian.Uint64(b[8+8*i:])
	}
	return s, s.store != 0
}

// max returns the higher count for each table.
func (c counts) max(other counts) counts {
	for i := range c {
		c[i] = max(c[i], other[i])
	}
	return c
}

// covers reports whether no count is below the other's.
func (c counts) covers(other counts) bool { return c.max(other) == c }

// reading is the stamps of the three tables, which were not read at one instant.
type reading [tableCount]stamp

// owner is the store that most of the stamps belong to, or 0 if there are none.
func (r reading) owner() storeID {
	if r[logTable].store != 0 && r[logTable].store == r[dataTable].store {
		return r[logTable].store
	}
	for _, s := range r {
		if s.store != 0 {
			return s.store
		}
	}
	return 0
}

// fault returns a table that falls short of what is known of the store, and how.
// The cause is empty if there is none.
func (r reading) fault(known stamp) (t table, cause string) {
	for t := range tableCount {
		switch found := r[t]; {
		case found.store == 0 && known.counts[t] > 0:
			return t, "has lost its stamp: it was truncated, dropped and created again, or restored from an early snapshot"
		case found.store != 0 && known.store != 0 && found.store != known.store:
			return t, "has the stamp of another store: it was replaced, or restored from that store's snapshot"
		case found.counts[t] < known.counts[t]:
			return t, "is older than it has been: it was restored from a snapshot, or HBase lost writes that it had acknowledged"
		}
	}
	return 0, ""
}
