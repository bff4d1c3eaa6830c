package txlog

import (
	"errors"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// Tx is a transaction as the log holds it. The services' own business goes
// through the log as transactions too, with one of the last three fields set.
type Tx struct {
	ID     ID
	Reads  ReadSet
	Writes []Write // applied in order

	// Fence names a transaction that can never commit after this one.
	Fence *ID
	// Horizon raises the position below which history may be collected.
	Horizon Position
	// Sites changes the group's membership, one [Window] later.
	Sites *Membership
}

// Fields implements [codec.Message].
func (t *Tx) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &t.ID)
	codec.Struct(c, 2, &t.Reads)
	codec.List(c, 3, &t.Writes)
	codec.Optional(c, 4, &t.Fence)
	codec.Uint(c, 5, &t.Horizon)
	codec.Optional(c, 6, &t.Sites)
}

// Size is what the transaction counts against [MaxTx].
func (t *Tx) Size() int {
	size := txOverhead + t.Reads.Size()
	for i := range t.Writes {
		size += t.Writes[i].Size()
	}
	return size
}

// Check refuses a transaction that no correct client would send.
func (t *Tx) Check() error {
	for _, w := range t.Writes {
		if w.Kind > DeleteRow {
			return errors.New("unknown kind of write")
		}
		if err := CheckCell(w.Key, w.Attr, w.Value); err != nil {
			return err
		}
	}
	if t.Horizon > t.ID.Begin {
		return errors.New("the horizon lies in the future")
	}
	if t.Sites != nil && len(t.Sites.Members) == 0 {
		return errors.New("a change of sites leaves none")
	}
	if !t.Reads.normal() {
		return errors.New("the read set is out of order")
	}
	return CheckSize("transaction", t.Size(), MaxTx)
}

// WriteKind says what a [Write] does.
type WriteKind uint8

// The kinds of write.
const (
	Put WriteKind = iota
	DeleteAttr
	DeleteRow
)

// Write is one change to an attribute or a row.
type Write struct {
	Kind      WriteKind
	Key, Attr string
	Value     []byte
}

// Fields implements [codec.Message].
func (w *Write) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &w.Kind)
	codec.Bytes(c, 2, &w.Key)
	codec.Bytes(c, 3, &w.Attr)
	codec.Bytes(c, 4, &w.Value)
}

// valid reports whether every store can hold the write.
func (w *Write) valid() bool { return w.Kind <= DeleteRow && CheckCell(w.Key, w.Attr, w.Value) == nil }

// Size is what the write counts against [MaxTx].
func (w *Write) Size() int { return itemOverhead + len(w.Key) + len(w.Attr) + len(w.Value) }

// Present returns a value that exists as one that is not nil, since nil stands
// for no value and an empty one may decode as nil.
func Present(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}
