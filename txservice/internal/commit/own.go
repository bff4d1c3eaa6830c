package commit

import (
	"context"
	"crypto/rand"

	"github.com/paxoscp/paxoscp/internal/proposer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// The service has transactions of its own: fences, horizons, no-ops, changes of
// sites and the system group's rows. They return nil after an abort too, once the
// tip shows it, and the caller looks again.

// NewTx begins a transaction at the newest position that the service knows.
func (c *Committer) NewTx() *txlog.Tx {
	tx := &txlog.Tx{ID: txlog.ID{Begin: c.Replica.Tip().Position}}
	rand.Read(tx.ID.Nonce[:])
	return tx
}

// CommitOwn commits a transaction by whichever protocol the group uses.
func (c *Committer) CommitOwn(ctx context.Context, tx *txlog.Tx) error {
	v := txlog.NewValidator(tx)
	for !c.hasLeader() {
		verdict, err := c.Judge.Verdict(ctx, &v)
		if tip := c.Replica.Tip(); err == nil && verdict.Fate == txlog.Open && tip.Position == v.Through {
			err = c.runPaxos(ctx, tip, tx)
		}
		if err != nil || verdict.Fate != txlog.Open {
			return wire.AsUnavailable(err)
		}
	}
	return c.CommitOwnByLeader(ctx, tx)
}

// CommitOwnByLeader commits a transaction through a leader, and brings one in if
// need be.
func (c *Committer) CommitOwnByLeader(ctx context.Context, tx *txlog.Tx) error {
	verdict, err := c.Commit(ctx, &wire.Commit{Tx: *tx})
	if err != nil {
		return wire.AsUnavailable(err)
	}
	return c.Catcher.CatchUp(ctx, verdict.Position)
}

// FinishNext gets the position after the tip decided: with the value that it may
// already have, or else with a no-op. If that took a no-op through a leader, it
// returns where that was decided.
func (c *Committer) FinishNext(ctx context.Context) (txlog.Position, error) {
	if !c.hasLeader() {
		return 0, c.runPaxos(ctx, c.Replica.Tip(), nil)
	}
	verdict, err := c.Commit(ctx, &wire.Commit{Tx: *c.NewTx()})
	return verdict.Position, err
}

// hasLeader reports whether the service's own entries should go through a leader.
// It does not bring one in for them, since a range promise ends the fast path.
func (c *Committer) hasLeader() bool {
	return c.Replica.Lead().Site != "" || c.Shared.Alone(c.Replica.Tip().Members)
}

// runPaxos gets the position after a prefix decided, as a client would.
func (c *Committer) runPaxos(ctx context.Context, prefix txlog.Chain, tx *txlog.Tx) error {
	s := c.Shared
	p := proposer.Proposer{Peers: s.Peers, Life: s.Scope.Life(), Announcements: &s.announcements, Group: c.Group, Tx: tx}
	chosen, err := p.Decide(ctx, prefix)
	for i := 0; err == nil && i < len(chosen); i++ {
		err = c.Replica.Learn(ctx, prefix.Position+1+txlog.Position(i), chosen[i])
	}
	return err
}
