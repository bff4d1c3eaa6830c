package txlog

import (
	"github.com/paxoscp/paxoscp/internal/codec"
)

// Age orders transactions that compete: the oldest goes first. A transaction keeps
// one through all its reruns. The zero Age is the youngest. No safety rests on it.
type Age struct {
	// Start is when the first run began, in Unix microseconds.
	Start int64
	// Owner is a random number, which also says whose a claim is.
	Owner Owner
}

// Owner tells apart the transactions that have an [Age]. It is never 0.
type Owner uint64

// NewOwner makes one of random bits.
func NewOwner(random uint64) Owner { return Owner(random | 1) }

// Fields implements [codec.Message].
func (a *Age) Fields(c *codec.Coder) {
	codec.Int(c, 1, &a.Start)
	codec.Uint(c, 2, &a.Owner)
}

// OlderThan reports whether a goes before b.
func (a Age) OlderThan(b Age) bool {
	switch {
	case a.Owner == 0 || b.Owner == 0:
		return a.Owner != 0
	case a.Start != b.Start:
		return a.Start < b.Start
	}
	return a.Owner < b.Owner
}

// Claim has younger transactions wait for one that has lost or waited several times.
// It ends with its owner's next transaction in the group. Anyone may drop it sooner,
// so no safety rests on it.
type Claim struct {
	// Reads and Writes are what the owner touched. The writes have no values.
	Reads  ReadSet
	Writes []Write
	// All stands for a read and a write of every row.
	All bool
	// Patience is how many milliseconds the others leave the claim alone.
	Patience int64
	// Proxy is set if a service made the claim for a commit that it held. That commit's
	// client may have given up since.
	Proxy bool
}

// NewClaim returns a claim on some normalized reads and some writes.
func NewClaim(reads ReadSet, writes []Write) *Claim {
	c := &Claim{Reads: reads, Writes: make([]Write, len(writes))}
	for i, w := range writes {
		w.Value = nil
		c.Writes[i] = w
	}
	return c
}

// Within returns the claim, or one on every row if logging it would take more than so many bytes.
func (m *Claim) Within(maxBytes int) Claim {
	if logged := (Tx{Claim: m}); logged.Size() <= maxBytes {
		return *m
	}
	return Claim{Reads: ReadSet{Ranges: []Range{{}}}, All: len(m.Writes) > 0, Patience: m.Patience, Proxy: m.Proxy}
}

// Fields implements [codec.Message].
func (m *Claim) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &m.Reads)
	codec.List(c, 2, &m.Writes)
	codec.Bool(c, 3, &m.All)
	codec.Int(c, 4, &m.Patience)
	codec.Bool(c, 5, &m.Proxy)
}
