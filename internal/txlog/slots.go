package txlog

import "github.com/paxoscp/paxoscp/internal/codec"

// Slot is a place in a group's ledger, which holds its locks, its claims and the
// proofs of commits across groups. Slots count from 1.
type Slot uint32

// MaxSlot is the last slot. They are reused, since a shared store keeps a tombstone
// for each row that it ever had.
const MaxSlot Slot = 1 << 14

// Posting is what a transaction does to the ledger, in the order of its fields. The
// proposer works it out, so that applying an entry needs no ledger.
type Posting struct {
	// Unlock empties slots that hold a part or a claim, and Forget ones that hold a proof.
	Unlock, Forget []Slot
	// Fill, if set, takes the transaction's part or claim, or its resolve's proof.
	Fill Slot
	// Overwrite is set if the part that leaves Fill is stored as one value. Its proof then
	// takes that value's place, and a store needs no tombstone.
	Overwrite bool
}

// Fields implements [codec.Message].
func (p *Posting) Fields(c *codec.Coder) {
	codec.Uints(c, 1, &p.Unlock)
	codec.Uints(c, 2, &p.Forget)
	codec.Uint(c, 3, &p.Fill)
	codec.Bool(c, 4, &p.Overwrite)
}

// Len counts the changes of slots.
func (p *Posting) Len() int { return len(p.Unlock) + len(p.Forget) + int(min(p.Fill, 1)) }

// Balance is what a prefix of the log says of its ledger, short of the contents.
type Balance struct {
	// Locks counts the open parts and the claims. While it is 0, a transaction needs no
	// check against the ledger.
	Locks  int
	Proofs int
	// ChangedAt is the last position that had a posting.
	ChangedAt Position
}

// Fields implements [codec.Message].
func (b *Balance) Fields(c *codec.Coder) {
	codec.Int(c, 1, &b.Locks)
	codec.Int(c, 2, &b.Proofs)
	codec.Uint(c, 3, &b.ChangedAt)
}

// Filled counts the slots that hold anything.
func (b Balance) Filled() int { return b.Locks + b.Proofs }

func (b *Balance) take(tx *Tx, at Position) {
	b.Locks -= len(tx.Posting.Unlock)
	b.Proofs -= len(tx.Posting.Forget)
	switch {
	case tx.Posting.Fill == 0:
	case tx.Resolve != nil:
		b.Proofs++
	default:
		b.Locks++
	}
	b.ChangedAt = at
}
