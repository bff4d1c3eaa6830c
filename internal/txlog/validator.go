package txlog

import "github.com/paxoscp/paxoscp/internal/codec"

// Fate is what the log says of a transaction.
type Fate uint8

const (
	// Open means that the transaction may still commit.
	Open Fate = iota
	// Committed means that the transaction is in the log.
	Committed
	// Conflicted means that something it read was written since.
	Conflicted
	// Fenced means that someone asked for its outcome before it committed.
	Fenced
	// Expired means that the horizon passed the position at which it began.
	Expired
)

// Verdict is a fate and the entry that sealed it.
type Verdict struct {
	Fate     Fate
	Position Position
	// Combined is set if the transaction committed in an entry with others.
	Combined bool
}

// Fields implements [codec.Message].
func (v *Verdict) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &v.Fate)
	codec.Uint(c, 2, &v.Position)
	codec.Bool(c, 3, &v.Combined)
}

// Validator follows the log on behalf of one transaction. Since every proposer
// validates in the same way, the first verdict that is not Open is final.
type Validator struct {
	Tx *Tx
	// Through is the end of the gap-free prefix that leaves Tx open.
	Through Position
	probes  []probe
}

// NewValidator starts to follow the log where tx began.
func NewValidator(tx *Tx) Validator {
	return Validator{Tx: tx, Through: tx.ID.Begin, probes: probesOf(tx)}
}

// See judges the transaction by r, and moves past r if that leaves it open.
// Records at or below Through are ignored; the next must follow without a gap.
func (v *Validator) See(r *Record) Verdict {
	if r.Position <= v.Through {
		return Verdict{}
	}
	if r.Position != v.Through+1 {
		panic("txlog: a validator skipped a position")
	}
	if fate := v.fateAmong(r.Entry.Txs, r.filter); fate != Open {
		return Verdict{fate, r.Position, fate == Committed && len(r.Entry.Txs) > 1}
	}
	v.Through++
	return Verdict{}
}

func (v *Validator) fateAmong(txs []Tx, f filter) Fate {
	if !f.mayHold(v.probes) {
		return Open
	}
	// The id comes first: its neighbours may well overwrite what it read.
	for i := range txs {
		if txs[i].ID == v.Tx.ID {
			return Committed
		}
	}
	for i := range txs {
		if fate := fateAfter(&txs[i], v.Tx); fate != Open {
			return fate
		}
	}
	return Open
}

// fateAfter is the conflict rule: it returns Open if later may commit after
// earlier, which it has not seen.
func fateAfter(earlier, later *Tx) Fate {
	switch {
	case earlier.ID == later.ID:
		return Committed
	case earlier.Fence != nil && *earlier.Fence == later.ID:
		return Fenced
	case earlier.Horizon > later.ID.Begin:
		return Expired
	}
	for i := range earlier.Writes {
		if later.Reads.Overlaps(&earlier.Writes[i]) {
			return Conflicted
		}
	}
	return Open
}
