package txlog

import (
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// Entry is what one position holds. With no transactions it is a no-op.
type Entry struct {
	// Prev is the digest of the prefix that Txs were validated against.
	Prev Hash
	// Granter may grant ballot 0 at the next position.
	Granter Voter
	// Time is the proposer's clock in Unix milliseconds. It paces collection,
	// and safety does not depend on it.
	Time int64
	// Txs are serialized in this order.
	Txs []Tx
}

// Fields implements [codec.Message].
func (e *Entry) Fields(c *codec.Coder) {
	codec.Array(c, 1, e.Prev[:])
	codec.Struct(c, 2, &e.Granter)
	codec.Int(c, 3, &e.Time)
	codec.List(c, 4, &e.Txs)
}

// Value returns the entry as Paxos carries it.
func (e *Entry) Value() Value { return NewValue(codec.Marshal(e)) }

// Check refuses an entry that no correct proposer would offer at a position.
func (e *Entry) Check(at Position) error {
	for i := range e.Txs {
		if err := e.Txs[i].checkLogged(); err != nil {
			return err
		}
		if e.Txs[i].ID.Begin >= at {
			return errors.New("a transaction begins after its own entry")
		}
	}
	return nil
}

// Plain reports whether all the entry's transactions are [Tx.Plain].
func (e *Entry) Plain() bool {
	for i := range e.Txs {
		if !e.Txs[i].Plain() {
			return false
		}
	}
	return true
}

// Fold returns the entry's writes with one final write per cell and at most one
// tombstone per row. Applied at one position, in any order and any number of
// times, they give the state after the entry. A write that [Entry.Check] would
// refuse, and that an earlier release let through, is left out. So is every write
// of an entry with a drop, since none can follow that.
func (e *Entry) Fold() []Write {
	count := 0
	for i := range e.Txs {
		if e.Txs[i].Drop {
			return nil
		}
		count += len(e.Txs[i].Writes)
	}
	folded := make([]Write, 0, count)
	written, deleted := make(map[Cell]bool, count), map[string]bool{}
	for i := range slices.Backward(e.Txs) {
		for _, w := range slices.Backward(e.Txs[i].Writes) {
			cell := Cell{w.Key, w.Attr}
			switch {
			case deleted[w.Key], !w.valid():
				continue
			case w.Kind == DeleteRow:
				deleted[w.Key] = true
			case written[cell]:
				continue
			default:
				written[cell] = true
			}
			folded = append(folded, w)
		}
	}
	return folded
}

// Hash is a SHA-256 sum, of a value or of a log prefix.
type Hash [sha256.Size]byte

// Value is an encoded entry. Once proposed it is passed on byte for byte.
type Value struct {
	Bytes []byte
	Hash  Hash // of Bytes; computed, never sent
}

// NewValue wraps an encoded entry.
func NewValue(b []byte) Value { return Value{b, sha256.Sum256(b)} }

// Fields implements [codec.Message].
func (v *Value) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &v.Bytes)
	if c.Decoding() {
		*v = NewValue(v.Bytes)
	}
}

// Entry decodes the value. One that does not decode gives an entry that follows
// no prefix, and so is void.
func (v Value) Entry() Entry {
	var e Entry
	if codec.Unmarshal(v.Bytes, &e) != nil {
		return Entry{}
	}
	return e
}
