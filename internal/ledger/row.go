package ledger

import (
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Row is what one slot holds. It never changes.
type Row struct {
	// Position is that of the entry that filled the slot.
	Position txlog.Position
	// Tx has a Part, a Claim, or for a proof only its Resolve.
	Tx txlog.Tx

	slot      txlog.Slot
	footprint *Footprint
	size      int
}

// Fields implements [codec.Message].
func (r *Row) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &r.Position)
	codec.Struct(c, 2, &r.Tx)
}

// rowOf returns what is stored of a transaction that fills a slot.
func rowOf(tx *txlog.Tx, at txlog.Position) Row {
	if tx.Resolve != nil {
		return Row{Position: at, Tx: txlog.Tx{Resolve: tx.Resolve}}
	}
	return Row{Position: at, Tx: txlog.Tx{ID: tx.ID, Reads: tx.Reads, Age: tx.Age, Part: tx.Part, Claim: tx.Claim}}
}

// noFootprint is that of every proof.
var noFootprint Footprint

// place works out what is not stored.
func (r *Row) place(slot txlog.Slot) {
	r.slot = slot
	r.footprint = &noFootprint
	if !r.IsProof() {
		r.footprint = new(FootprintOf(&r.Tx))
	}
	r.size = r.Tx.Size()
}

// Slot returns the row's place in the ledger.
func (r *Row) Slot() txlog.Slot { return r.slot }

// Footprint returns what an open part locks, or what a claim is on.
func (r *Row) Footprint() *Footprint { return r.footprint }

// Size is what the row counts against [MaxBytes].
func (r *Row) Size() int { return r.size }

// IsPart reports whether the row is an open part.
func (r *Row) IsPart() bool { return r.Tx.Part != nil }

// IsProof reports whether the row is the proof of a commit.
func (r *Row) IsProof() bool { return r.Tx.Resolve != nil }

// ID returns the id of the claim or the part, for a proof too.
func (r *Row) ID() txlog.ID {
	if r.IsProof() {
		return r.Tx.Resolve.Part
	}
	return r.Tx.ID
}

// Yes returns the position of a part's yes in its group, for a proof too.
func (r *Row) Yes(group txlog.Group) txlog.Position {
	if !r.IsProof() {
		return r.Position
	}
	share, _ := r.Tx.Resolve.Proof.Find(group)
	return share.Yes
}
