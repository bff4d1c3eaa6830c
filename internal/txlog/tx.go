package txlog

import (
	"cmp"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// Tx is a transaction as the log holds it. The services' own business goes through
// the log as transactions too, which set the fields after Writes.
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

	// The rest needs level 2, as do increments.

	// Age is that of a part, of a claim, or of a claim's owner.
	Age Age
	// At most one of Part, Resolve and Claim is set.
	Part    *Part
	Resolve *Resolve
	Claim   *Claim
	// Release names claims to drop, and parts whose proofs are no longer needed.
	Release []ID
	// Drop empties the group, and ends every transaction that began before it.
	Drop bool

	// Refusal is why Fence was set, if for an increment. Only a proposer sets it.
	Refusal *Refusal
	// Posting is the effect on the ledger, if there is any. Only a proposer sets it.
	Posting *Posting
}

// Fields implements [codec.Message].
func (t *Tx) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &t.ID)
	codec.Struct(c, 2, &t.Reads)
	codec.List(c, 3, &t.Writes)
	codec.Optional(c, 4, &t.Fence)
	codec.Uint(c, 5, &t.Horizon)
	codec.Optional(c, 6, &t.Sites)
	if c.Exhausted() {
		return
	}
	codec.Struct(c, 7, &t.Age)
	codec.Optional(c, 8, &t.Part)
	codec.Optional(c, 9, &t.Resolve)
	codec.Optional(c, 10, &t.Claim)
	codec.List(c, 11, &t.Release)
	codec.Bool(c, 12, &t.Drop)
	codec.Optional(c, 13, &t.Refusal)
	codec.Optional(c, 14, &t.Posting)
}

// Plain reports whether the transaction uses nothing of level 2. Only such a one is
// logged as it was sent, and means the same after any other in its entry.
func (t *Tx) Plain() bool {
	return t.Age == Age{} && t.Part == nil && t.Resolve == nil && t.Claim == nil && len(t.Release) == 0 &&
		!t.Drop && t.Refusal == nil && t.Posting == nil && !HasAdds(t.Writes)
}

// Intent returns the writes that the transaction asks for, now or at its resolve.
func (t *Tx) Intent() []Write {
	if t.Part != nil {
		return t.Part.Writes
	}
	return t.Writes
}

// Churn is what a logged transaction adds to [Chain.Churn].
func (t *Tx) Churn() (count uint64) {
	if t.Posting != nil {
		count = uint64(t.Posting.Len())
	}
	if t.Drop {
		count++
	}
	return count
}

// Size is what the transaction counts against [MaxTx]. A resolve is no larger than
// its part.
func (t *Tx) Size() int {
	size := txOverhead + t.Reads.Size() + sizeOf(t.Writes) + len(t.Release)*releaseOverhead
	switch {
	case t.Part != nil:
		size += t.Part.Manifest.Size() + sizeOf(t.Part.Writes)
	case t.Resolve != nil:
		size += t.Resolve.Proof.Size()
	case t.Claim != nil:
		size += txOverhead + t.Claim.Reads.Size() + sizeOf(t.Claim.Writes)
	case t.Refusal != nil:
		size += 2*txOverhead + len(t.Refusal.Cell.Key) + len(t.Refusal.Cell.Attr)
	}
	return size
}

func sizeOf(writes []Write) (size int) {
	for i := range writes {
		size += writes[i].Size()
	}
	return size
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
	// Adds makes a Put the result of increments. Each proposer works out Value afresh,
	// from the prefix that its entry follows.
	Adds []Add
}

// Fields implements [codec.Message].
func (w *Write) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &w.Kind)
	codec.Bytes(c, 2, &w.Key)
	codec.Bytes(c, 3, &w.Attr)
	codec.Bytes(c, 4, &w.Value)
	codec.List(c, 5, &w.Adds)
}

// CompareWrites orders by cell, as a scan does, with a row's deletion before its attributes.
func CompareWrites(a, b Write) int {
	if order := cmp.Compare(a.Key, b.Key); order != 0 {
		return order
	}
	switch aRow, bRow := a.Kind == DeleteRow, b.Kind == DeleteRow; {
	case aRow && bRow:
		return 0
	case aRow:
		return -1
	case bRow:
		return 1
	}
	return cmp.Compare(a.Attr, b.Attr)
}

// valid reports whether every store can hold the write.
func (w *Write) valid() bool { return w.Kind <= DeleteRow && CheckCell(w.Key, w.Attr, w.Value) == nil }

// Size is what the write counts against [MaxTx].
func (w *Write) Size() int {
	size := itemOverhead + len(w.Key) + len(w.Attr)
	if len(w.Adds) > 0 {
		return size + IntegerSize + len(w.Adds)*addOverhead
	}
	return size + len(w.Value)
}

// Present returns a value that exists as one that is not nil, since nil stands
// for no value and an empty one may decode as nil.
func Present(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}
