package ledger

import (
	"encoding/binary"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Obstacle is what a transaction has to wait for. The zero Obstacle is none.
type Obstacle struct {
	// Await is the youngest row in the way, and so likely the last to go.
	Await *Row
	// Wound holds the open parts in the way that are younger than the transaction. It
	// finishes them at once, since they may be waiting for it in another group.
	Wound []*Row
	// Firm is set if more is in the way than claims that services made for others.
	Firm bool
}

// OwnerOf returns whose claim a transaction ends. One that has no age stands for
// itself, so that a service can claim on its behalf.
func OwnerOf(tx *txlog.Tx) txlog.Owner {
	if tx.Age.Owner != 0 {
		return tx.Age.Owner
	}
	return txlog.NewOwner(binary.LittleEndian.Uint64(tx.ID.Nonce[:]))
}

// ageOf returns the age of a transaction, which its owner's claim may know better.
func (l *Ledger) ageOf(tx *txlog.Tx) txlog.Age {
	if claim := l.claims[OwnerOf(tx)]; claim != nil && claim.Tx.Age.OlderThan(tx.Age) {
		return claim.Tx.Age
	}
	return tx.Age
}

// Obstacle returns what keeps a transaction or a part out of the log. For a claim,
// which is logged at once, it returns what its owner has to wait for.
func (l *Ledger) Obstacle(tx *txlog.Tx) (o Obstacle) {
	if len(l.Locks()) == 0 {
		return o
	}
	own, age := FootprintOf(tx), l.ageOf(tx)
	takesLocks := tx.Part != nil || tx.Claim != nil
	for _, row := range l.Near(&own) {
		if !row.inWayOf(&own, age, takesLocks) {
			continue
		}
		if row.IsPart() && age.OlderThan(row.Tx.Age) {
			o.Wound = append(o.Wound, row)
		}
		if row.IsPart() || !row.Tx.Claim.Proxy {
			o.Firm = true
		}
		if o.Await == nil || o.Await.Tx.Age.OlderThan(row.Tx.Age) {
			o.Await = row
		}
	}
	return o
}

func (r *Row) inWayOf(other *Footprint, age txlog.Age, takesLocks bool) bool {
	switch {
	case r.IsPart():
		return r.footprint.Excludes(other)
	case !r.Tx.Age.OlderThan(age):
		return false
	case takesLocks:
		return r.footprint.Excludes(other)
	}
	// A transaction in one group can harm the claim's owner only by a conflict.
	return other.Changes(r.footprint)
}
