package wire

import (
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// The requests in this file need [LockLevel].

// Across commits a transaction across groups. The reply has a final Verdict: a no
// with the Group that gave it, or else a commit with its Proof.
type Across struct {
	Nonce    txlog.Nonce
	Age      txlog.Age
	Manifest txlog.Manifest
	// Work has one element for each group of the manifest.
	Work []Work
	// Leaderless and Lost are as in [Commit].
	Leaderless bool
	Lost       []string
}

// Fields implements [codec.Message].
func (a *Across) Fields(c *codec.Coder) {
	codec.Array(c, 1, a.Nonce[:])
	codec.Struct(c, 2, &a.Age)
	codec.List(c, 3, (*[]txlog.Share)(&a.Manifest))
	codec.List(c, 4, &a.Work)
	codec.Bool(c, 5, &a.Leaderless)
	codec.Strings(c, 6, &a.Lost)
}

// Part returns the transaction's part in the manifest's i-th group.
func (a *Across) Part(i int) txlog.Tx {
	return txlog.Tx{
		ID: txlog.ID{Begin: a.Manifest[i].Begin, Nonce: a.Nonce}, Reads: a.Work[i].Reads, Age: a.Age,
		Part: &txlog.Part{Manifest: a.Manifest, Writes: a.Work[i].Writes},
	}
}

// Work is what a transaction read and wrote in one group.
type Work struct {
	Reads  txlog.ReadSet
	Writes []txlog.Write
}

// Fields implements [codec.Message].
func (w *Work) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &w.Reads)
	codec.List(c, 2, &w.Writes)
}

// Claim logs a claim in place of its owner's last, and waits a while for its turn:
// until no lock and no older claim is in its way. It finishes younger transactions
// that hold such a lock. The reply has the Chain then, and is Waiting if the turn has
// not come.
type Claim struct {
	Age txlog.Age
	// On is nil to release the owner's claim, which waits for nothing.
	On *txlog.Claim
	// Leaderless is as in [Commit].
	Leaderless bool
}

// Fields implements [codec.Message].
func (m *Claim) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &m.Age)
	codec.Optional(c, 2, &m.On)
	codec.Bool(c, 3, &m.Leaderless)
}

// Settle asks whether the ledger has a part, or its proof, and fences the part first
// if it has not. The reply's Verdict is Committed with the position of the yes, or
// else Fenced. That may also mean that the proof was released, so it serves only to
// resolve other parts, and is never told to a client.
type Settle struct{ Part txlog.ID }

// Fields implements [codec.Message].
func (s *Settle) Fields(c *codec.Coder) { codec.Struct(c, 1, &s.Part) }

// Locks asks for the Open parts at some decided position from Min on.
type Locks struct{ Min txlog.Position }

// Fields implements [codec.Message].
func (l *Locks) Fields(c *codec.Coder) { codec.Uint(c, 1, &l.Min) }
