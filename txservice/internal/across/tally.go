package across

import (
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// tally counts the groups' verdicts on one transaction.
type tally struct {
	// shares gets the position of each yes.
	shares   txlog.Manifest
	verdicts []txlog.Verdict
	yeses    int
	// no is the group whose no is to be reported, or -1. A refused increment gives way to
	// any other no, since it may have come of a stale read.
	no int
	// err is why some group gave no verdict. It is nil if that one is only held up.
	err error
}

func newTally(manifest txlog.Manifest) *tally {
	return &tally{shares: slices.Clone(manifest), verdicts: make([]txlog.Verdict, len(manifest)), no: -1}
}

func (t *tally) add(a answer) {
	if a.err != nil {
		t.err = a.err
		return
	}
	verdict := a.reply.Verdict
	t.verdicts[a.share] = verdict
	switch {
	case verdict.Fate == txlog.Committed:
		t.shares[a.share].Yes = verdict.Position
		t.yeses++
	case verdict.Fate != txlog.Open && (t.no < 0 || verdict.Refusal == nil):
		t.no = a.share
	}
}

func (t *tally) committed() bool { return t.yeses == len(t.shares) }

func (t *tally) settled() bool { return t.committed() || t.no >= 0 }

// conflicted reports whether there is a no that further answers cannot outrank.
func (t *tally) conflicted() bool { return t.no >= 0 && t.verdicts[t.no].Refusal == nil }

// heldUp reports whether a poll has ended only because some group had waited long enough.
func (t *tally) heldUp() bool { return t.err == nil && !t.conflicted() && t.incomplete() }

// incomplete reports whether some group has given no verdict.
func (t *tally) incomplete() bool {
	return slices.ContainsFunc(t.verdicts, func(v txlog.Verdict) bool { return v.Fate == txlog.Open })
}

// ending is the resolve for one group.
type ending struct {
	group   txlog.Group
	resolve *txlog.Resolve
}

// endings returns a settled transaction's, for each group that may have its part.
func (t *tally) endings(nonce txlog.Nonce) []ending {
	endings := make([]ending, 0, len(t.shares))
	for i, share := range t.shares {
		if fate := t.verdicts[i].Fate; fate == txlog.Open || fate == txlog.Committed {
			resolve := &txlog.Resolve{Part: txlog.ID{Begin: share.Begin, Nonce: nonce}, Proof: t.proof()}
			endings = append(endings, ending{share.Group, resolve})
		}
	}
	return endings
}

// proof is empty unless the transaction is committed.
func (t *tally) proof() txlog.Manifest {
	if !t.committed() {
		return nil
	}
	return t.shares
}

// reason returns the no of an aborted transaction. It names a refused increment only if
// every group has checked its reads.
func (t *tally) reason() txlog.Verdict {
	verdict := t.verdicts[t.no]
	if t.incomplete() {
		verdict.Refusal = nil
	}
	return verdict
}
