package commit

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/proposer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// In a group that has no leader, the service proposes as a client would.

// hasLeader reports whether entries must go through a leader. None is brought in unless
// a client asks for that, since a range promise ends the fast path.
func (c *Committer) hasLeader() bool {
	return c.Replica.Lead().Site != "" || c.Shared.Alone(c.Replica.Tip().Members)
}

// proposeNext is [Replica.Submit] without a leader: it tries one position. The service's
// transactions take turns, or they would outbid each other.
func (c *Committer) proposeNext(ctx context.Context, v *txlog.Validator, loaded *replica.Loaded) (step driver.Step, err error) {
	c.makeTurn.Do(func() { c.turn = make(work.Semaphore, 1) })
	err = c.turn.Do(ctx, func() (err error) {
		step.Verdict, err = c.Judge.Verdict(ctx, v)
		tip := c.Replica.Tip()
		if err != nil || step.Verdict.Fate != txlog.Open || tip.Position != v.Through || c.hasLeader() {
			return err
		}
		admission, err := c.admitAfter(ctx, tip, v.Tx, loaded)
		step.Obstacle, step.Needs.Cells = admission.Obstacle, admission.Needs
		switch {
		case admission.Full:
			return replica.ErrLedgerFull
		case admission.Tx == nil:
			return err
		}
		return c.runPaxos(ctx, tip, admission.Tx)
	})
	return step, err
}

// admitAfter returns an empty admission if the log has moved past the prefix.
func (c *Committer) admitAfter(ctx context.Context, prefix txlog.Chain, tx *txlog.Tx, loaded *replica.Loaded) (a ledger.Admission, err error) {
	if !ledger.Concerns(tx) {
		return ledger.Admission{Tx: tx}, nil
	}
	var since driver.Tail
	if loaded != nil {
		since = c.Judge.Memory.TailFrom(loaded.ValuesAt + 1)
	}
	// If the ledger is still at the prefix, then so was the tip a moment ago.
	err = c.Locks.Look(ctx, func(l *ledger.Ledger, at txlog.Position) {
		if at != prefix.Position {
			return
		}
		a = l.Admit(tx, func(b *txlog.Bases) {
			if since.Complete && len(loaded.Values) == len(b.Cells()) {
				replica.FindBases(b, since.Entries, loaded.Values)
			}
		})
	})
	return a, err
}

// runPaxos gets the position after a prefix decided.
func (c *Committer) runPaxos(ctx context.Context, prefix txlog.Chain, tx *txlog.Tx) error {
	s := c.Shared
	p := proposer.Proposer{Peers: s.Peers, Life: s.Scope.Life(), Announcements: &s.announcements, Group: c.Group, Tx: tx}
	chosen, err := p.Decide(ctx, prefix)
	for i := 0; err == nil && i < len(chosen); i++ {
		err = c.Replica.Learn(ctx, prefix.Position+1+txlog.Position(i), chosen[i])
	}
	return err
}
