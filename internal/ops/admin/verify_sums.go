package admin

import (
	"context"
	"maps"
	"slices"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// sumCheck finds out whether each increment's result follows from the value before it, and
// keeps to its bound. It does its own sums, so as not to share a proposer's mistakes.
//
// One pass over the log finds the cells that are added to, and the next follows their
// values. If they do not fit in memory, each further pass takes the next of them.
type sumCheck struct {
	group *groupCheck
	// found are the first cells after those that are done, as many as fit.
	found map[txlog.Cell]struct{}
	size  int
	// done is the last cell that is checked, and cutOff the first that found had no room for.
	done, cutOff *txlog.Cell
}

func newSumCheck(group *groupCheck) *sumCheck {
	return &sumCheck{group: group, found: map[txlog.Cell]struct{}{}}
}

// add is given each entry of the first pass.
func (s *sumCheck) add(e *LogEntry) {
	for i := range e.Entry.Txs {
		s.find(&e.Entry.Txs[i])
	}
}

func (s *sumCheck) find(tx *txlog.Tx) {
	for i := range tx.Writes {
		if len(tx.Writes[i].Adds) == 0 {
			continue
		}
		cell := txlog.Cell{Key: tx.Writes[i].Key, Attr: tx.Writes[i].Attr}
		if _, known := s.found[cell]; known || s.done != nil && cell.Compare(*s.done) <= 0 || s.cutOff != nil && cell.Compare(*s.cutOff) >= 0 {
			continue
		}
		s.found[cell] = struct{}{}
		if s.size += sizeOfCounter(cell); s.size > s.group.options.memory/2 && len(s.found) > 1 {
			s.halve()
		}
	}
}

func sizeOfCounter(cell txlog.Cell) int { return 128 + len(cell.Key) + len(cell.Attr) }

func (s *sumCheck) halve() {
	cells := slices.SortedFunc(maps.Keys(s.found), txlog.Cell.Compare)
	later := cells[len(cells)/2:]
	s.cutOff = new(later[0])
	for _, cell := range later {
		delete(s.found, cell)
		s.size -= sizeOfCounter(cell)
	}
}

// finish makes the further passes, at one site.
func (s *sumCheck) finish(ctx context.Context, r *replica, read func(first, last txlog.Position) entryPages) error {
	c := s.group
	for len(s.found) > 0 && !c.hopeless() {
		values := newCounters(slices.SortedFunc(maps.Keys(s.found), txlog.Cell.Compare))
		first, last := values[0].Cell, values[len(values)-1].Cell
		clear(s.found)
		s.size = 0
		s.done = &last
		s.cutOff = nil
		if !c.startsEmpty() {
			for page, err := range c.cellPages(ctx, r, wire.Read{At: c.report.First - 1, From: first, To: last.Key + "\x00"}) {
				if err != nil {
					return err
				}
				for _, cell := range page {
					values.write(&txlog.Write{Key: cell.Key, Attr: cell.Attr, Value: cell.Value})
				}
			}
		}
		err := eachTx(read(max(c.report.First, c.chain.DroppedAt+1), c.chain.Position), func(tx *txlog.Tx, p txlog.Position) {
			s.find(tx)
			for i := range tx.Writes {
				s.check(values, tx, &tx.Writes[i], p)
				values.write(&tx.Writes[i])
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *sumCheck) check(values counters, tx *txlog.Tx, w *txlog.Write, p txlog.Position) {
	if len(w.Adds) == 0 {
		return
	}
	i, followed := values.search(txlog.Cell{Key: w.Key, Attr: w.Attr})
	if !followed {
		return
	}
	fault := func(format string, args ...any) {
		s.group.txFaultf(tx, p, "added to row %s, attribute %s, "+format, append([]any{printable.Brief(w.Key), printable.Brief(w.Attr)}, args...)...)
	}
	if values[i].other {
		fault("which held no integer")
		return
	}
	sum := values[i].number
	for _, add := range w.Adds {
		before := sum
		sum += add.Delta
		if wrapped := add.Delta > 0 && sum < before || add.Delta < 0 && sum > before; add.Bounded && (wrapped || sum < add.Min) {
			fault("and %d%+d passes its bound of %d or overflows", before, add.Delta, add.Min)
		}
	}
	if string(w.Value) != string(txlog.Integer(sum)) {
		fault("which held %d, and wrote %s in place of the sum %d", values[i].number, printable.Brief(w.Value), sum)
	}
}

// counter is a cell that is added to. It is 0 while it is absent.
type counter struct {
	txlog.Cell
	number int64
	// other is set while it holds something that is no integer.
	other bool
}

// counters are in order of cell.
type counters []counter

func newCounters(cells []txlog.Cell) counters {
	all := make(counters, len(cells))
	for i, cell := range cells {
		all[i].Cell = cell
	}
	return all
}

func (all counters) search(cell txlog.Cell) (int, bool) {
	return slices.BinarySearchFunc(all, cell, func(c counter, cell txlog.Cell) int { return c.Compare(cell) })
}

func (all counters) write(w *txlog.Write) {
	if w.Kind == txlog.DeleteRow {
		for i, _ := all.search(txlog.Cell{Key: w.Key}); i < len(all) && all[i].Key == w.Key; i++ {
			all[i] = counter{Cell: all[i].Cell}
		}
		return
	}
	if i, followed := all.search(txlog.Cell{Key: w.Key, Attr: w.Attr}); followed {
		number, ok := int64(0), true
		if w.Kind == txlog.Put {
			number, ok = txlog.IntegerOf(txlog.Present(w.Value))
		}
		all[i] = counter{all[i].Cell, number, !ok}
	}
}
