package admin

import (
	"iter"
	"slices"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// orderCheck finds out whether a log is serializable in its own order: no id
// takes effect twice, after its fence or from below the horizon, and nothing that
// a transaction read was written after it began. It shares no code with the rule
// that proposers follow, so that it does not share their mistakes.
//
// All that can stand in a transaction's way lies after the position at which it
// began, which is nearly always recent. So the log is cut into stretches, and only
// the last two are held in memory. An older one that a long transaction reaches
// back into is read again at the end.
type orderCheck struct {
	memory  int
	faultAt func(tx *txlog.Tx, p txlog.Position, format string, args ...any)

	horizon           txlog.Position
	current, previous *stretch
	older             []olderStretch
}

// olderStretch is one that is no longer held. The transactions from unchecked to
// reach have yet to be checked against it.
type olderStretch struct {
	first, last      txlog.Position
	unchecked, reach txlog.Position
}

// stretch holds the last position at which each thing happened in part of a log.
type stretch struct {
	first, last txlog.Position
	size        int

	ids, fences map[txlog.ID]txlog.Position
	cells       map[txlog.Cell]txlog.Position
	rows        map[string]rowHistory
	// touched lists the rows in the order in which they were written.
	touched []touch
}

type rowHistory struct{ written, deleted txlog.Position }

type touch struct {
	key string
	at  txlog.Position
}

func newStretch(first txlog.Position) *stretch {
	return &stretch{
		first: first, ids: map[txlog.ID]txlog.Position{}, fences: map[txlog.ID]txlog.Position{},
		cells: map[txlog.Cell]txlog.Position{}, rows: map[string]rowHistory{},
	}
}

// add checks the next entry that is not void.
func (o *orderCheck) add(e *LogEntry) {
	p := e.Position
	if o.current == nil || o.current.size > o.memory/2 {
		if o.previous != nil {
			o.older = append(o.older, olderStretch{first: o.previous.first, last: o.previous.last, unchecked: p})
		}
		o.previous, o.current = o.current, newStretch(p)
	}
	for i := range e.Entry.Txs {
		tx := &e.Entry.Txs[i]
		if begin := tx.ID.Begin; begin >= p {
			o.faultAt(tx, p, "began at the later position %d", begin)
		} else if begin < o.horizon {
			o.faultAt(tx, p, "began below the horizon, which was %d", o.horizon)
		}
		o.check(tx, p, o.current)
		if o.previous != nil {
			o.check(tx, p, o.previous)
		}
		for j := len(o.older) - 1; j >= 0 && o.older[j].last > tx.ID.Begin; j-- {
			o.older[j].reach = p
		}
		o.current.record(tx, p)
		o.horizon = max(o.horizon, tx.Horizon)
		if tx.Drop {
			o.horizon = p
		}
	}
}

type entryPages = iter.Seq2[[]LogEntry, error]

// finish checks the long transactions, for which it reads parts of the log again.
func (o *orderCheck) finish(read func(first, last txlog.Position) entryPages) error {
	o.current, o.previous = nil, nil
	for _, old := range o.older {
		if old.reach == 0 {
			continue
		}
		s := newStretch(old.first)
		if err := eachTx(read(old.first, old.last), s.record); err != nil {
			return err
		}
		if err := eachTx(read(old.unchecked, old.reach), func(tx *txlog.Tx, p txlog.Position) { o.check(tx, p, s) }); err != nil {
			return err
		}
	}
	return nil
}

func eachTx(pages entryPages, visit func(*txlog.Tx, txlog.Position)) error {
	for page, err := range pages {
		if err != nil {
			return err
		}
		for _, e := range page {
			if !e.Void {
				for _, tx := range e.Value.Entry().Txs {
					visit(&tx, e.Position)
				}
			}
		}
	}
	return nil
}

func (s *stretch) record(tx *txlog.Tx, p txlog.Position) {
	// What the maps take for each item, beyond its bytes.
	const overhead = 128
	s.last, s.ids[tx.ID] = p, p
	s.size += overhead
	if tx.Fence != nil {
		s.fences[*tx.Fence] = p
	}
	for i := range tx.Writes {
		w := &tx.Writes[i]
		row := s.rows[w.Key]
		if row.written != p {
			s.touched = append(s.touched, touch{w.Key, p})
		}
		if row.written = p; w.Kind == txlog.DeleteRow {
			row.deleted = p
		} else {
			s.cells[txlog.Cell{Key: w.Key, Attr: w.Attr}] = p
		}
		s.rows[w.Key] = row
		s.size += overhead + len(w.Key) + len(w.Attr)
	}
}

// check judges the transaction at p by a stretch of what came before it.
func (o *orderCheck) check(tx *txlog.Tx, p txlog.Position, s *stretch) {
	if s.last <= tx.ID.Begin {
		return
	}
	if at, ok := s.ids[tx.ID]; ok {
		o.faultAt(tx, p, "had committed at position %d already", at)
	}
	if at, ok := s.fences[tx.ID]; ok {
		o.faultAt(tx, p, "was fenced at position %d", at)
	}
	if change, ok := s.overwrites(&tx.Reads, tx.ID.Begin); ok {
		o.faultAt(tx, p, "read row %s at position %d, and position %d changed what it read", printable.Brief(change.key), tx.ID.Begin, change.at)
	}
}

func (s *stretch) overwrites(reads *txlog.ReadSet, begin txlog.Position) (touch, bool) {
	for _, cell := range reads.Cells {
		if at := max(s.cells[cell], s.rows[cell.Key].deleted); at > begin {
			return touch{cell.Key, at}, true
		}
	}
	for _, span := range reads.Ranges {
		if span.To == span.From+"\x00" {
			if at := s.rows[span.From].written; at > begin {
				return touch{span.From, at}, true
			}
			continue
		}
		for _, t := range slices.Backward(s.touched) {
			if t.at <= begin {
				break
			}
			if t.key >= span.From && (span.To == "" || t.key < span.To) {
				return t, true
			}
		}
	}
	return touch{}, false
}
