package replica

import (
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// maxBacklog bounds the bytes of a group's entries that are decided and not applied.
const maxBacklog = 12 << 20

// Entry is an entry of the log and the prefix that ends with it. It never changes.
type Entry struct {
	*txlog.Record
	Chain txlog.Chain
}

func newEntry(chain txlog.Chain, record *txlog.Record) *Entry { return &Entry{record, chain} }

// memory estimates the bytes that the entry takes, decoded.
func (e *Entry) memory() int64 {
	size := 5*len(e.Value.Bytes)/2 + 256*cap(e.Entry.Txs) + 768
	for i := range e.Entry.Txs {
		if e.Entry.Txs[i].Posting != nil {
			size += 192 // its part or resolve has many small pieces
		}
	}
	return int64(size)
}

// decidedLog is the decided prefix, of which the latest entries are in memory.
type decidedLog struct {
	tip, applied txlog.Chain
	skips        uint64

	// recent ends at the tip, has no gaps, and holds all that is not applied. Its
	// elements are never overwritten, so a slice of it outlasts later steps.
	recent []*Entry
	// evicted counts the entries that have left recent, and that its array keeps alive.
	evicted int
	// backlog is the size of the values that are not applied, and memory what all
	// of recent takes.
	backlog int
	memory  int64
}

func (l *decidedLog) backlogFull() bool { return l.backlog >= maxBacklog }

// hasRoom reports whether the site could vote for and keep one more entry, after
// so many that are in flight.
func (l *decidedLog) hasRoom(inFlight int) bool {
	return !l.backlogFull() && l.tip.Position+txlog.Position(inFlight) < l.applied.Position+txlog.Window
}

func (l *decidedLog) entriesFrom(p txlog.Position) ([]*Entry, bool) {
	if p > l.tip.Position {
		return nil, true
	}
	if count := l.tip.Position - p + 1; count <= txlog.Position(len(l.recent)) {
		return l.recent[len(l.recent)-int(count):], true
	}
	return nil, false
}

// append adds the entry that follows the tip.
func (l *decidedLog) append(e *Entry) {
	l.recent = append(l.recent, e)
	l.backlog += len(e.Value.Bytes)
	l.memory += e.memory()
	l.tip = e.Chain
}

// setApplied moves the applied prefix up to one within the tip.
func (l *decidedLog) setApplied(to txlog.Chain) {
	unapplied, _ := l.entriesFrom(l.applied.Position + 1)
	for _, e := range unapplied[:to.Position-l.applied.Position] {
		l.backlog -= len(e.Value.Bytes)
	}
	l.applied = to
}

// skip moves the applied prefix up to any other, and the tip with it if need be.
func (l *decidedLog) skip(to txlog.Chain) {
	if to.Position > l.tip.Position {
		*l = decidedLog{tip: to, applied: to, skips: l.skips}
	}
	l.setApplied(to)
	l.skips++
}

func (l *decidedLog) evict(bytes int64) {
	for keep := l.memory - bytes; l.memory > keep && len(l.recent) > 0 && l.recent[0].Position <= l.applied.Position; {
		l.memory -= l.recent[0].memory()
		l.recent = l.recent[1:]
		l.evicted++
	}
	if l.evicted > len(l.recent)/8 {
		l.recent = append([]*Entry(nil), l.recent...)
		l.evicted = 0
	}
}
