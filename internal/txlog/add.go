package txlog

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// IntegerSize is the length of a value that can be added to: a big-endian int64, as
// in HBase.
const IntegerSize = 8

// Add is one increment of a cell.
type Add struct {
	Delta int64
	// Bounded refuses the transaction if the sum overflows or lies below Min.
	Bounded bool
	Min     int64
}

// Fields implements [codec.Message].
func (a *Add) Fields(c *codec.Coder) {
	codec.Int(c, 1, &a.Delta)
	codec.Bool(c, 2, &a.Bounded)
	codec.Int(c, 3, &a.Min)
}

// Integer returns the value that holds n.
func Integer(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

// IntegerOf reverses [Integer]. A value that is nil is absent, and counts as 0.
func IntegerOf(value []byte) (n int64, ok bool) {
	if len(value) != IntegerSize {
		return 0, value == nil
	}
	return int64(binary.BigEndian.Uint64(value)), true
}

// Bounded reports whether any of the write's increments has a bound.
func (w *Write) Bounded() bool {
	return slices.ContainsFunc(w.Adds, func(a Add) bool { return a.Bounded })
}

// Sum returns what the write's increments make of a value, which is nil if it is
// absent, or why they refuse it. Without a bound the sum wraps.
func (w *Write) Sum(base []byte) (int64, *Refusal) {
	cell := Cell{w.Key, w.Attr}
	sum, ok := IntegerOf(base)
	if !ok {
		return 0, &Refusal{Cause: NotAnInteger, Cell: cell, Found: int64(len(base))}
	}
	for _, a := range w.Adds {
		next := sum + a.Delta
		switch {
		case a.Bounded && (next < sum) != (a.Delta < 0):
			return 0, &Refusal{Cause: Overflow, Cell: cell, Found: sum, Add: a}
		case a.Bounded && next < a.Min:
			return 0, &Refusal{Cause: BelowBound, Cell: cell, Found: sum, Add: a}
		}
		sum = next
	}
	return sum, nil
}

// Cause is why an increment was refused.
type Cause uint8

// The causes.
const (
	NotAnInteger Cause = iota
	BelowBound
	Overflow
)

// Refusal is an increment that cannot be made. It is logged with a fence, or a copy
// of the transaction that was sent again could commit after a deposit.
type Refusal struct {
	Cause Cause
	Cell  Cell
	// Found is the number that Add met, or the length of a value that is none.
	Found int64
	Add   Add
	// InPart is set if the transaction spans groups. Its reads in the others may have
	// been stale, so this log alone shows only that it was aborted.
	InPart bool
}

// Fields implements [codec.Message].
func (r *Refusal) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &r.Cause)
	codec.Struct(c, 2, &r.Cell)
	codec.Int(c, 3, &r.Found)
	codec.Struct(c, 4, &r.Add)
	codec.Bool(c, 5, &r.InPart)
}

// Sums is the results of a committed transaction's increments.
type Sums struct {
	// Writes are those of the transaction's that have Adds.
	Writes []Write
}

// Fields implements [codec.Message].
func (s *Sums) Fields(c *codec.Coder) { codec.List(c, 1, &s.Writes) }

// Sums returns the results of a logged transaction's increments, or nil if it has none.
func (t *Tx) Sums() *Sums {
	if !HasAdds(t.Writes) {
		return nil
	}
	return &Sums{slices.DeleteFunc(slices.Clone(t.Writes), func(w Write) bool { return len(w.Adds) == 0 })}
}

// CheckAdds refuses writes that add to more than [MaxAdds] cells.
func CheckAdds(writes []Write) error {
	if len(writes) <= MaxAdds {
		return nil
	}
	cells := 0
	for i := range writes {
		cells += min(len(writes[i].Adds), 1)
	}
	if cells > MaxAdds {
		return fmt.Errorf("%w: the transaction adds to %d cells of one group and the limit is %d", ErrTooLarge, cells, MaxAdds)
	}
	return nil
}

// HasAdds reports whether any of the writes is an increment.
func HasAdds(writes []Write) bool {
	for i := range writes {
		if len(writes[i].Adds) > 0 {
			return true
		}
	}
	return false
}
