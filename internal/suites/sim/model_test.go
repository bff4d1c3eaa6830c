package sim

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// model is what one group's log says its rows held at each position. It runs the
// transactions one write at a time, with none of the product's folding or caching.
type model struct {
	// through ends the prefix that has been run, and digest covers it.
	through txlog.Position
	digest  txlog.Hash
	horizon txlog.Position
	// settled holds the transactions that have committed or were fenced.
	settled map[txlog.ID]bool
	rows    map[string]map[string][]version
}

// version is a cell from a position on. A nil value is none.
type version struct {
	since txlog.Position
	value []byte
}

func newModel() *model {
	return &model{settled: map[txlog.ID]bool{}, rows: map[string]map[string][]version{}}
}

// run takes in the next entry, unless it should never have been in the log.
func (m *model) run(logged txlog.Logged) error {
	entry, previous := logged.Value.Entry(), m.digest
	m.through, m.digest = m.through+1, logged.Digest
	if follows := entry.Prev == previous; m.through > 1 && follows == logged.Void {
		return fmt.Errorf("the entry follows the log before it: %t, and is void: %t", follows, logged.Void)
	}
	if logged.Void {
		return nil
	}
	for _, tx := range entry.Txs {
		switch {
		case m.settled[tx.ID]:
			return fmt.Errorf("a transaction from position %d commits again, or after its fence", tx.ID.Begin)
		case tx.ID.Begin < m.horizon:
			return fmt.Errorf("a transaction from position %d commits behind the horizon, %d", tx.ID.Begin, m.horizon)
		case m.overwritten(tx):
			return fmt.Errorf("a transaction from position %d commits although what it read has changed", tx.ID.Begin)
		}
		m.settled[tx.ID], m.horizon = true, max(m.horizon, tx.Horizon)
		if tx.Fence != nil {
			m.settled[*tx.Fence] = true
		}
		for _, w := range tx.Writes {
			m.write(w)
		}
	}
	return nil
}

// overwritten reports whether a cell that a transaction read was written since.
func (m *model) overwritten(tx txlog.Tx) bool {
	if tx.Reads.Empty() {
		return false
	}
	for key, row := range m.rows {
		inRange := slices.ContainsFunc(tx.Reads.Ranges, func(r txlog.Range) bool { return r.Contains(key) })
		for attr, versions := range row {
			read := inRange || slices.Contains(tx.Reads.Cells, txlog.Cell{Key: key, Attr: attr})
			if read && versions[len(versions)-1].since > tx.ID.Begin {
				return true
			}
		}
	}
	return false
}

func (m *model) write(w txlog.Write) {
	if m.rows[w.Key] == nil {
		m.rows[w.Key] = map[string][]version{}
	}
	row := m.rows[w.Key]
	switch w.Kind {
	case txlog.Put:
		row[w.Attr] = append(row[w.Attr], version{m.through, txlog.Present(w.Value)})
	case txlog.DeleteAttr:
		row[w.Attr] = append(row[w.Attr], version{since: m.through})
	case txlog.DeleteRow:
		for attr := range row {
			row[attr] = append(row[attr], version{since: m.through})
		}
	}
}

func (m *model) valueAt(key, attr string, at txlog.Position) []byte {
	for _, v := range slices.Backward(m.rows[key][attr]) {
		if v.since <= at {
			return v.value
		}
	}
	return nil
}

// checkPage compares the answer to a read with the log.
func (m *model) checkPage(read *wire.Read, page wire.Page) error {
	if page.At > m.through {
		return fmt.Errorf("it read at position %d, and the stores hold the log up to %d", page.At, m.through)
	}
	keys := []string{read.From.Key}
	if len(read.Attrs) == 0 {
		keys = slices.Sorted(maps.Keys(m.rows))
	}
	var want []wire.Cell
	for _, key := range keys {
		for _, attr := range slices.Sorted(maps.Keys(m.rows[key])) {
			cell, value := txlog.Cell{Key: key, Attr: attr}, m.valueAt(key, attr, page.At)
			asked := slices.Contains(read.Attrs, attr) || len(read.Attrs) == 0 && cell.Compare(read.From) >= 0
			if value != nil && asked && (page.Next == nil || cell.Compare(*page.Next) < 0) {
				want = append(want, wire.Cell{Key: key, Attr: attr, Value: value})
			}
		}
	}
	same := func(a, b wire.Cell) bool { return a.Key == b.Key && a.Attr == b.Attr && bytes.Equal(a.Value, b.Value) }
	if !slices.EqualFunc(page.Cells, want, same) {
		return fmt.Errorf("at position %d it has %.20q, and the log says %.20q", page.At, page.Cells, want)
	}
	return nil
}
