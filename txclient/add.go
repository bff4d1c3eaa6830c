package txclient

import (
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Add adds to an attribute that holds an 8-byte big-endian integer, as HBase's increment
// does. One that is absent counts as 0, and the sum wraps. [Result.Sum] gives it.
//
// Add does not read, so it never conflicts. If the value turns out to have another length,
// the commit gives [ErrRefused]. To read the attribute afterwards is an ordinary read, plus
// the delta. A transaction may add to 4,096 attributes in a group.
func (tx *Tx) Add(key, attr string, delta int64) error {
	return tx.add(key, attr, txlog.Add{Delta: delta})
}

// AddAtLeast is [Tx.Add] with a lower bound. If the sum would be less, or overflow, the
// whole transaction ends with [ErrRefused].
func (tx *Tx) AddAtLeast(key, attr string, delta, least int64) error {
	return tx.add(key, attr, txlog.Add{Delta: delta, Bounded: true, Min: least})
}

func (tx *Tx) add(key, attr string, add txlog.Add) error {
	row, err := tx.write(key, attr, nil)
	if err != nil {
		return err
	}
	base, own := row.get(attr)
	if !own {
		row.addLater(attr, add)
		return nil
	}
	sum, err := tx.sum(key, attr, base, []txlog.Add{add})
	if err == nil {
		row.setSum(attr, sum)
		tx.summed = true
	}
	return err
}

// sum makes increments here, on a value that the transaction has read or written.
func (tx *Tx) sum(key, attr string, base []byte, adds []txlog.Add) ([]byte, error) {
	w := txlog.Write{Key: key, Attr: attr, Adds: adds}
	sum, refusal := w.Sum(base)
	if refusal != nil {
		return nil, tx.refuse(refused(refusal))
	}
	return txlog.Integer(sum), nil
}

// addPending makes the increments that wait for the commit, on some stored attributes of a
// row. With no names, those are the whole row.
func (tx *Tx) addPending(row Row, own *rowWrites, names []string) error {
	if own == nil {
		return nil
	}
	for attr, adds := range own.adds {
		if _, named := slices.BinarySearch(names, attr); !named && names != nil {
			continue
		}
		sum, err := tx.sum(row.Key, attr, row.Attrs[attr], adds)
		if err != nil {
			return err
		}
		row.Attrs[attr] = sum
	}
	return nil
}

// checkBounds reads an attribute whose bounded increments are about to be overwritten,
// since the commit will no longer check them.
func (tx *Tx) checkBounds(key, attr string, row *rowWrites) error {
	if w := (txlog.Write{Adds: row.adds[attr]}); !w.Bounded() {
		return nil
	}
	_, err := tx.Get(key, attr)
	return err
}

// withOwnSums adds to a commit's sums those that the client worked out.
func (tx *Tx) withOwnSums(sums *txlog.Sums) *txlog.Sums {
	if !tx.summed {
		return sums
	}
	for key, row := range tx.writes {
		for attr := range row.summed {
			if sums == nil {
				sums = &txlog.Sums{}
			}
			sums.Writes = append(sums.Writes, txlog.Write{Key: key, Attr: attr, Value: row.attrs[attr]})
		}
	}
	return sums
}

// Sum returns what an attribute came to that a committed transaction added to last.
//
// A transaction across groups has no sums, since it is acknowledged before they are made.
// Nor does [Client.Outcome] know one that follows the transaction's own put or delete.
func (r Result) Sum(key, attr string) (sum int64, known bool) {
	if r.sums == nil {
		return 0, false
	}
	for _, w := range r.sums.Writes {
		if w.Key == key && w.Attr == attr {
			return txlog.IntegerOf(w.Value)
		}
	}
	return 0, false
}

func refused(r *txlog.Refusal) error {
	cell := fmt.Sprintf("attribute %q of row %q", r.Cell.Attr, r.Cell.Key)
	switch r.Cause {
	case txlog.BelowBound:
		return fmt.Errorf("%w: %s is %d, and adding %d would take it below %d", ErrRefused, cell, r.Found, r.Add.Delta, r.Add.Min)
	case txlog.Overflow:
		return fmt.Errorf("%w: %s is %d, and adding %d would overflow", ErrRefused, cell, r.Found, r.Add.Delta)
	}
	return fmt.Errorf("%w: %s has %d bytes, and an integer has %d", ErrRefused, cell, r.Found, txlog.IntegerSize)
}
