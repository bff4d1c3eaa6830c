package sim

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// model is what one group's log says its rows held at each position. It runs the
// transactions one write at a time, with none of the product's folding or caching.
type model struct {
	group txlog.Group
	// through ends the prefix that has been run, and digest covers it.
	through txlog.Position
	digest  txlog.Hash
	horizon txlog.Position
	// logged holds the position of each transaction, and fenced that of its first fence.
	logged, fenced map[txlog.ID]txlog.Position
	// upsets holds the positions that wrote or raised the horizon, and so may have ended
	// a transaction that never got into the log.
	upsets []txlog.Position
	rows   map[string]map[string][]version
	// parts holds all that were ever logged, and slots the ledger.
	parts map[txlog.Nonce]*part
	slots map[txlog.Slot][]tenancy
}

// version is a cell from a position on. A nil value is none.
type version struct {
	since txlog.Position
	value []byte
}

func newModel(group txlog.Group) *model {
	return &model{
		group: group, logged: map[txlog.ID]txlog.Position{}, fenced: map[txlog.ID]txlog.Position{},
		rows: map[string]map[string][]version{}, parts: map[txlog.Nonce]*part{}, slots: map[txlog.Slot][]tenancy{},
	}
}

// run takes in the next entry, unless it should never have been in the log. known is
// what its proposer can have known of the other groups.
func (m *model) run(logged txlog.Logged, known prefixes) error {
	entry, previous := logged.Value.Entry(), m.digest
	m.through, m.digest = m.through+1, logged.Digest
	if follows := entry.Prev == previous; m.through > 1 && follows == logged.Void {
		return fmt.Errorf("the entry follows the log before it: %t, and is void: %t", follows, logged.Void)
	}
	if logged.Void {
		return nil
	}
	for _, tx := range entry.Txs {
		if err := cmp.Or(m.checkOpen(tx), m.checkLocks(tx), m.post(tx, known), m.apply(tx)); err != nil {
			return fmt.Errorf("a transaction from position %d %w", tx.ID.Begin, err)
		}
	}
	return nil
}

// checkOpen refuses a transaction whose fate the log has settled already.
func (m *model) checkOpen(tx txlog.Tx) error {
	switch {
	case m.logged[tx.ID] != 0 || m.fenced[tx.ID] != 0:
		return errors.New("commits again, or after its fence")
	case tx.ID.Begin < m.horizon:
		return fmt.Errorf("commits behind the horizon, %d", m.horizon)
	case m.overwritten(tx):
		return errors.New("commits although what it read has changed")
	case tx.Part != nil:
		return m.checkIncrements(tx.Part.Writes)
	case tx.Refusal != nil:
		return m.checkRefusal(tx)
	}
	return nil
}

func (m *model) apply(tx txlog.Tx) error {
	m.logged[tx.ID] = m.through
	if tx.Fence != nil && m.fenced[*tx.Fence] == 0 {
		m.fenced[*tx.Fence] = m.through
	}
	if len(tx.Writes) > 0 || tx.Horizon > m.horizon || tx.Drop {
		m.upsets = append(m.upsets, m.through)
	}
	m.horizon = max(m.horizon, tx.Horizon)
	if tx.Drop {
		m.horizon = m.through
		for key := range m.rows {
			m.write(txlog.Write{Kind: txlog.DeleteRow, Key: key})
		}
	}
	for _, w := range tx.Writes {
		if len(w.Adds) > 0 {
			switch sum, err := m.sum(w); {
			case err != nil:
				return fmt.Errorf("adds to %s %s, and %w", w.Key, w.Attr, err)
			case !bytes.Equal(sum, w.Value):
				return fmt.Errorf("makes %x of %s %s, and the log says %x", w.Value, w.Key, w.Attr, sum)
			}
		}
		m.write(w)
	}
	return nil
}

// sum returns what a write's increments make of the cell as it is now.
func (m *model) sum(w txlog.Write) ([]byte, error) {
	value := m.valueAt(w.Key, w.Attr, m.through)
	if value == nil {
		value = make([]byte, 8)
	} else if len(value) != 8 {
		return nil, errors.New("it holds no number")
	}
	sum := int64(binary.BigEndian.Uint64(value))
	for _, a := range w.Adds {
		if exact := new(big.Int).Add(big.NewInt(sum), big.NewInt(a.Delta)); a.Bounded && (!exact.IsInt64() || exact.Int64() < a.Min) {
			return nil, fmt.Errorf("%v is out of bounds", exact)
		}
		sum += a.Delta
	}
	return binary.BigEndian.AppendUint64(nil, uint64(sum)), nil
}

func (m *model) checkIncrements(writes []txlog.Write) error {
	for _, w := range writes {
		if len(w.Adds) == 0 {
			continue
		}
		if _, err := m.sum(w); err != nil {
			return fmt.Errorf("gets a yes, and cannot add to %s %s: %w", w.Key, w.Attr, err)
		}
	}
	return nil
}

// checkRefusal demands that the reason is true. Of a bound it sees only the last step, since
// the log does not have the increments before it.
func (m *model) checkRefusal(tx txlog.Tx) error {
	why := tx.Refusal
	value := m.valueAt(why.Cell.Key, why.Cell.Attr, m.through)
	exact := new(big.Int).Add(big.NewInt(why.Found), big.NewInt(why.Add.Delta))
	switch isText := value != nil && len(value) != 8; {
	case tx.Fence == nil || m.logged[*tx.Fence] != 0:
		return errors.New("is refused without a fence, or after it was logged")
	case isText != (why.Cause == txlog.NotAnInteger), !isText && exact.IsInt64() && exact.Int64() >= why.Add.Min:
		return fmt.Errorf("is refused with %+v, and the cell holds %.20q", *why, value)
	}
	return nil
}

// overwritten reports whether a cell that a transaction read was written since.
func (m *model) overwritten(tx txlog.Tx) bool {
	if tx.Reads.Empty() {
		return false
	}
	for key, row := range m.rows {
		for attr, versions := range row {
			if versions[len(versions)-1].since > tx.ID.Begin && changes(txlog.Write{Key: key, Attr: attr}, tx.Reads) {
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
	return m.checkUnlocked(read, page)
}
