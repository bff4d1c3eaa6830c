package ledger

import (
	"maps"
	"math/bits"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// MaxBytes bounds the rows of one group's ledger together.
const MaxBytes = 8 * txlog.MaxTx

// Ledger is a group's locks, claims and proofs after some prefix of its log. The zero
// Ledger is empty. It is not safe for concurrent use.
type Ledger struct {
	locks lockSet
	// slots has each row at the index of its slot.
	slots []*Row
	// parts holds the open parts and the proofs.
	parts  map[txlog.Nonce]*Row
	claims map[txlog.Owner]*Row
	// filled has a bit for each slot, from the first on.
	filled []uint64
	// count and bytes are of all the rows.
	count, bytes int
}

// Clone returns a copy that later changes leave alone.
func (l *Ledger) Clone() *Ledger {
	return &Ledger{
		locks: l.locks.clone(), slots: slices.Clone(l.slots), parts: maps.Clone(l.parts), claims: maps.Clone(l.claims),
		filled: slices.Clone(l.filled), count: l.count, bytes: l.bytes,
	}
}

// Len counts the rows.
func (l *Ledger) Len() int { return l.count }

// Rows returns all rows, in order of slot.
func (l *Ledger) Rows() []*Row {
	return slices.DeleteFunc(slices.Clone(l.slots), func(row *Row) bool { return row == nil })
}

// Locks returns the open parts and the claims. The next change overwrites the result.
func (l *Ledger) Locks() []*Row { return l.locks.all }

// Near returns those of [Ledger.Locks] that may touch what a footprint does, and perhaps more.
func (l *Ledger) Near(f *Footprint) []*Row { return l.locks.near(f) }

// At returns the row in a slot, or nil.
func (l *Ledger) At(slot txlog.Slot) *Row {
	if int(slot) >= len(l.slots) {
		return nil
	}
	return l.slots[slot]
}

// Find returns a transaction's open part or its proof, or nil.
func (l *Ledger) Find(nonce txlog.Nonce) *Row { return l.parts[nonce] }

// ClaimOf returns an owner's claim, or nil.
func (l *Ledger) ClaimOf(owner txlog.Owner) *Row { return l.claims[owner] }

// TakeRecord moves the ledger past the entry that follows its prefix.
func (l *Ledger) TakeRecord(r *txlog.Record) {
	for i := range r.Entry.Txs {
		l.Take(&r.Entry.Txs[i], r.Position)
	}
}

// Take moves the ledger past one logged transaction.
func (l *Ledger) Take(tx *txlog.Tx, at txlog.Position) {
	p := tx.Posting
	if p == nil {
		return
	}
	for _, slot := range p.Unlock {
		l.empty(slot)
	}
	for _, slot := range p.Forget {
		l.empty(slot)
	}
	if p.Fill != 0 {
		l.fill(p.Fill, new(rowOf(tx, at)))
	}
}

func (l *Ledger) fill(slot txlog.Slot, row *Row) {
	l.empty(slot)
	if l.parts == nil {
		l.parts = map[txlog.Nonce]*Row{}
		l.claims = map[txlog.Owner]*Row{}
	}
	row.place(slot)
	l.slots = reaching(l.slots, int(slot))
	l.slots[slot] = row
	l.count++
	if row.Tx.Claim != nil {
		l.claims[row.Tx.Age.Owner] = row
	} else {
		l.parts[row.ID().Nonce] = row
	}
	if !row.IsProof() {
		l.locks.add(row)
	}
	l.filled = reaching(l.filled, int(slot-1)/64)
	l.filled[(slot-1)/64] |= 1 << ((slot - 1) % 64)
	l.bytes += row.size
}

func (l *Ledger) empty(slot txlog.Slot) {
	row := l.At(slot)
	if row == nil {
		return
	}
	l.slots[slot] = nil
	l.count--
	if row.Tx.Claim != nil {
		delete(l.claims, row.Tx.Age.Owner)
	} else {
		delete(l.parts, row.ID().Nonce)
	}
	if !row.IsProof() {
		l.locks.remove(row)
	}
	l.filled[(slot-1)/64] &^= 1 << ((slot - 1) % 64)
	l.bytes -= row.size
}

// Shrink frees the memory of a ledger that is empty.
func (l *Ledger) Shrink() {
	if l.Len() == 0 {
		*l = Ledger{}
	}
}

// freeSlot returns the lowest empty slot, which may lie beyond [txlog.MaxSlot].
func (l *Ledger) freeSlot() txlog.Slot {
	for i, word := range l.filled {
		if ^word != 0 {
			return txlog.Slot(64*i + bits.TrailingZeros64(^word) + 1)
		}
	}
	return txlog.Slot(64*len(l.filled) + 1)
}

// reaching returns a list that has an index, padded with zeros if need be.
func reaching[T any](list []T, index int) []T {
	return append(list, make([]T, max(index+1-len(list), 0))...)
}
