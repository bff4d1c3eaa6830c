// Package history decides whether what clients saw is strictly serializable.
// It shares no code with the system that it judges.
//
// Each group starts empty and is judged alone. Its history is valid if the
// committed transactions, and any choice of the unknown ones, have an order in which
//
//   - every read returns what the writes before it left, its own transaction's included;
//   - a transaction follows all that were known to be committed before its call;
//   - but a read-only transaction with local reads need follow only those that
//     its own client had seen commit before its call.
//
// A [Recorder] collects the history, and [Check] judges it in steps, a file to each:
// compile reduces each transaction to the cells' values that it needs and leaves, search
// looks for an order, replay confirms one, and minimize cuts a violation down to a few
// transactions for the report.
//
// Invariants:
//   - Log positions only say where to look first. A violation is reported only after a
//     search that ignores them.
//   - A history is valid only if the order found also replays, from the records alone.
//   - A search that runs out of steps is [Undecided], which is no pass.
package history

import (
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
)

// Txn is one transaction as its client saw it.
type Txn struct {
	// ID is shown in reports. It may be empty.
	ID     string
	Client string
	Group  string
	// Call and Return are read from one clock for the whole history. Equal
	// times count as concurrent. Return means nothing for an unknown outcome.
	Call, Return time.Duration
	Ops          []Op
	LocalReads   bool
	Outcome      Outcome
	// ReadPosition and CommitPosition are hints.
	ReadPosition, CommitPosition Position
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
)

// Op is an operation with its result. Build one with [Get], [Put] and their like.
type Op struct {
	Kind  Kind
	Found bool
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

func (t *Txn) writes() bool {
	return slices.ContainsFunc(t.Ops, func(op Op) bool { return op.Kind >= KindPut })
}

// mayLag reports whether t is excused from seeing other clients' commits.
func (t *Txn) mayLag() bool { return t.LocalReads && !t.writes() }

// definiteAnswer returns the earliest definite answer about t, and whether all agree with it.
func (t *Txn) definiteAnswer() (first Answer, consistent bool) {
	first = Answer{At: t.Return, Outcome: t.Outcome, Position: t.CommitPosition}
	for _, a := range t.Answers {
		switch {
		case a.Outcome == Unknown:
		case first.Outcome == Unknown:
			first = a
		case a.Outcome != first.Outcome:
			return first, false
		case a.Outcome == Committed && a.Position != first.Position && a.Position != 0 && first.Position != 0 && t.writes():
			return first, false
		default:
			first.At, first.Position = min(first.At, a.At), max(first.Position, a.Position)
		}
	}
	return first, true
}
