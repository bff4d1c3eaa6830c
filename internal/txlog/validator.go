package txlog

import "github.com/paxoscp/paxoscp/internal/codec"

// Fate is what the log says of a transaction.
type Fate uint8

const (
	// Open means that the transaction may still commit.
	Open Fate = iota
	// Committed means that the transaction is in the log. For a part, that is only
	// its group's yes.
	Committed
	// Conflicted means that something it read was written since, or the group dropped.
	Conflicted
	// Fenced means that someone asked for its outcome before it committed, or that an
	// increment was refused.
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
	// Held is set if what is in the log is a part, whose writes are held back.
	Held bool
	// Sums is set for a commit with increments, and Refusal if one was refused.
	Sums    *Sums
	Refusal *Refusal
}

// Fields implements [codec.Message].
func (v *Verdict) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &v.Fate)
	codec.Uint(c, 2, &v.Position)
	codec.Bool(c, 3, &v.Combined)
	codec.Bool(c, 4, &v.Held)
	codec.Optional(c, 5, &v.Sums)
	codec.Optional(c, 6, &v.Refusal)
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
	fate, by := v.fateAmong(r.Entry.Txs, r.filter, r.sketches)
	switch fate {
	case Open:
		v.Through++
		return Verdict{}
	case Committed:
		return Verdict{Fate: fate, Position: r.Position, Combined: len(r.Entry.Txs) > 1, Held: by.Part != nil, Sums: by.Sums()}
	}
	return Verdict{Fate: fate, Position: r.Position, Refusal: by.refusalOf(v.Tx.ID)}
}

// Outline is enough of a [Record] to tell most transactions that it leaves them open.
type Outline struct {
	position Position
	filter   filter
}

// Outline returns the record's, which keeps nothing else of it alive.
func (r *Record) Outline() Outline { return Outline{r.Position, r.filter} }

// Size returns the bytes that the outline takes.
func (o Outline) Size() int { return 8 * len(o.filter) }

// Pass moves past the next record, if its outline shows that it leaves the transaction
// open. Otherwise it returns false, and that record is for [Validator.See]. No outline
// lets a transaction pass that read a range.
func (v *Validator) Pass(o Outline) bool {
	if o.position != v.Through+1 || o.filter.mayHold(v.probes) {
		return false
	}
	v.Through++
	return true
}

func (t *Tx) refusalOf(id ID) *Refusal {
	if t.Fence == nil || *t.Fence != id {
		return nil
	}
	return t.Refusal
}

// fateAmong also returns the transaction that settles the fate, if one does.
func (v *Validator) fateAmong(txs []Tx, f filter, sketches []sketch) (Fate, *Tx) {
	if !f.mayHold(v.probes) {
		return Open, nil
	}
	// The id comes first: its neighbours may well overwrite what it read.
	for i := range txs {
		if txs[i].ID == v.Tx.ID {
			return Committed, &txs[i]
		}
	}
	reads := sketchOfReads(v.probes)
	for i := range txs {
		if sketches[i]&reads == 0 {
			continue
		}
		if fate := fateAfter(&txs[i], v.Tx); fate != Open {
			return fate, &txs[i]
		}
	}
	return Open, nil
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
	case earlier.Drop:
		return Conflicted
	}
	for i := range earlier.Writes {
		if later.Reads.Overlaps(&earlier.Writes[i]) {
			return Conflicted
		}
	}
	return Open
}
