// Package history decides whether what clients saw is strictly serializable.
// It shares no code with the system that it judges.
//
// Each group starts empty. A history is valid if the committed and the refused
// transactions, and any choice of the unknown ones, have one order over all groups in which
//
//   - every read returns what the writes before it left, its own transaction's included;
//   - an increment fails in each refused transaction, and in no other;
//   - a transaction follows all that were known to be committed or refused before its call;
//   - but a read-only transaction with local reads need follow only those that its own
//     client had seen commit in its group before its call. Of those that wrote and spanned
//     groups, it need follow only the ones that wrote a cell that it reads.
//
// A [Recorder] collects the history, and [Check] judges it in steps, a file to each:
// compile reduces each transaction to the cells' values that it needs and leaves, hints
// says where to look, search looks for an order, replay confirms one, and minimize cuts a
// violation down to a few transactions for the report.
//
// Invariants:
//   - Log positions only say where to look first. A violation is reported only after a
//     search that ignores them.
//   - A history is valid only if the order found also replays, from the records alone.
//   - A search that runs out of steps is [Undecided], which is no pass.
package history

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"
)

// Position is a place in a group's log. Zero means not known.
type Position uint64

// Outcome is how a transaction ended.
type Outcome uint8

// The outcomes of a transaction.
const (
	// Unknown may take effect at any time after its call, or never.
	Unknown Outcome = iota
	// Committed took effect once, between its call and its return.
	Committed
	// Aborted has no effect, and its reads are not judged.
	Aborted
	// Refused has no effect either, but is judged as a read: between its call and its
	// return, all its reads held and one of its increments failed.
	Refused
)

// Txn is one transaction as its client saw it.
type Txn struct {
	// ID is shown in reports. It may be empty.
	ID     string
	Client string
	// Group is that of each operation that names none.
	Group string
	// Call and Return are read from one clock for the whole history. Equal
	// times count as concurrent. Return means nothing for an unknown outcome.
	Call, Return time.Duration
	Ops          []Op
	LocalReads   bool
	Outcome      Outcome
	// ReadPosition and CommitPosition are hints.
	ReadPosition, CommitPosition Position
	// Positions are the hints of a transaction across groups: where each group logged it,
	// or where it read each if it wrote nothing.
	Positions map[string]Position
	// Answers holds what later questions about the outcome returned.
	Answers []Answer
}

// Answer is one reply to a question about a transaction's outcome.
type Answer struct {
	At       time.Duration
	Outcome  Outcome
	Position Position
}

// Row is a row with all its attributes. A row without any does not exist.
type Row struct {
	Key   string
	Attrs map[string]string
}

// Kind tells operations apart.
type Kind uint8

// The kinds of operation.
const (
	KindGet Kind = iota
	KindGetRow
	KindScan
	KindPut
	KindDelete
	KindDeleteRow
	KindAdd
	KindDrop
)

// Op is an operation with its result. Build one with [Get], [Put] and their like.
type Op struct {
	Kind  Kind
	Found bool
	// Bounded makes an increment fail if its sum overflows or is below Least.
	Bounded      bool
	Delta, Least int64
	Group        string
	// Key is also where a scan starts.
	Key, Attr, Value string
	To               string
	Limit            int
	Rows             []Row
}

// Get is a read of an attribute that found value.
func Get(key, attr, value string) Op {
	return Op{Kind: KindGet, Key: key, Attr: attr, Value: value, Found: true}
}

// GetAbsent is a read of an attribute that found none.
func GetAbsent(key, attr string) Op { return Op{Kind: KindGet, Key: key, Attr: attr} }

// GetRow is a read of a whole row. A missing row has no attrs.
func GetRow(key string, attrs map[string]string) Op {
	op := Op{Kind: KindGetRow, Key: key}
	if len(attrs) > 0 {
		op.Rows = []Row{{Key: key, Attrs: attrs}}
	}
	return op
}

// Scan is a read of the first limit rows in [from, to). An empty to and a zero
// limit are no bound. For a scan that was left early, limit is the number of rows seen.
func Scan(from, to string, limit int, rows ...Row) Op {
	return Op{Kind: KindScan, Key: from, To: to, Limit: limit, Rows: rows}
}

// Put is a write of an attribute.
func Put(key, attr, value string) Op { return Op{Kind: KindPut, Key: key, Attr: attr, Value: value} }

// Delete is the removal of an attribute.
func Delete(key, attr string) Op { return Op{Kind: KindDelete, Key: key, Attr: attr} }

// DeleteRow is the removal of all of a row's attributes.
func DeleteRow(key string) Op { return Op{Kind: KindDeleteRow, Key: key} }

// Add is an increment of an [Integer], which wraps. An absent one counts as 0, and any
// other value makes it fail. Record a sum that the commit returned as a last [Get].
func Add(key, attr string, delta int64) Op {
	return Op{Kind: KindAdd, Key: key, Attr: attr, Delta: delta}
}

// AddAtLeast is an increment that also fails if the sum overflows or is below least.
func AddAtLeast(key, attr string, delta, least int64) Op {
	return Op{Kind: KindAdd, Key: key, Attr: attr, Delta: delta, Bounded: true, Least: least}
}

// Integer returns the value that holds n.
func Integer(n int64) string { return string(binary.BigEndian.AppendUint64(nil, uint64(n))) }

// Drop is the removal of all of a group's rows.
func Drop() Op { return Op{Kind: KindDrop} }

// In returns the operation in a group other than its transaction's.
func (op Op) In(group string) Op {
	op.Group = group
	return op
}

func (t *Txn) groupOf(op *Op) string { return cmp.Or(op.Group, t.Group) }

// groups returns those that t has operations in, sorted.
func (t *Txn) groups() []string {
	var names []string
	for i := range t.Ops {
		if name := t.groupOf(&t.Ops[i]); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (t *Txn) spansGroups() bool {
	for i := range t.Ops {
		if t.groupOf(&t.Ops[i]) != t.groupOf(&t.Ops[0]) {
			return true
		}
	}
	return false
}

// judged reports whether a transaction that ends so must be in the order.
func (o Outcome) judged() bool { return o == Committed || o == Refused }

func (t *Txn) writes() bool {
	return slices.ContainsFunc(t.Ops, func(op Op) bool { return op.Kind >= KindPut })
}

// mayLag reports whether t is excused from seeing other clients' commits.
func (t *Txn) mayLag() bool { return t.LocalReads && !t.writes() && !t.spansGroups() }

// definiteAnswer returns the earliest definite answer about t, and whether all agree with it.
func (t *Txn) definiteAnswer() (first Answer, consistent bool) {
	first = Answer{At: t.Return, Outcome: t.Outcome, Position: t.CommitPosition}
	for _, a := range t.Answers {
		switch {
		case a.Outcome == Unknown:
		case first.Outcome == Unknown:
			first = a
		case (a.Outcome == Committed) != (first.Outcome == Committed):
			return first, false
		case a.Outcome != first.Outcome: // One answer has the reason, and the other has not.
			if a.Outcome == Refused {
				first = a
			}
		case a.Outcome == Committed && a.Position != first.Position && a.Position != 0 && first.Position != 0 && t.writes():
			return first, false
		default:
			first.At, first.Position = min(first.At, a.At), max(first.Position, a.Position)
		}
	}
	return first, true
}
