package admin

import (
	"cmp"
	"hash/maphash"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// loggedWrite is a write of the log, with a hash in place of its value.
type loggedWrite struct {
	txlog.Cell
	kind txlog.WriteKind
	at   txlog.Position
	// serial orders the writes of a log.
	serial uint64
	sum    uint64
}

var valueSeed = maphash.MakeSeed()

func sumOf(value []byte) uint64 { return maphash.Bytes(valueSeed, value) }

func comparePlaces(a, b *loggedWrite) int {
	return txlog.CompareWrites(txlog.Write{Kind: a.kind, Key: a.Key, Attr: a.Attr}, txlog.Write{Kind: b.kind, Key: b.Key, Attr: b.Attr})
}

// writeFormat sorts a log's writes into the last write to each place, in order of place.
var writeFormat = sortFormat[loggedWrite]{
	what:    "the log's writes",
	compare: comparePlaces,
	prefer:  func(a, b *loggedWrite) int { return cmp.Compare(b.serial, a.serial) },
	size:    func(w *loggedWrite) int { return len(w.Key) + len(w.Attr) },
	fields: func(w *loggedWrite, c *codec.Coder) {
		codec.Struct(c, 1, &w.Cell)
		codec.Uint(c, 2, &w.kind)
		codec.Uint(c, 3, &w.at)
		codec.Uint(c, 4, &w.serial)
		codec.Uint(c, 5, &w.sum)
	},
}

// writeSorter is given a log's entries in order.
type writeSorter struct {
	sorter[loggedWrite]
	serial uint64
}

func newWriteSorter(memory int) *writeSorter {
	return &writeSorter{sorter: sorter[loggedWrite]{format: &writeFormat, memory: memory}}
}

func (s *writeSorter) addEntry(e *LogEntry) error {
	for i := range e.Entry.Txs {
		for _, w := range e.Entry.Txs[i].Writes {
			s.serial++
			s.add(&loggedWrite{txlog.Cell{Key: w.Key, Attr: w.Attr}, w.Kind, e.Position, s.serial, sumOf(w.Value)})
		}
	}
	return s.spillIfFull()
}
