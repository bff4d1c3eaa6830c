package commit

import (
	"context"
	"crypto/rand"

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
	_, err := c.commitAndCatchUp(ctx, &wire.Commit{Tx: *tx, Leaderless: true})
	return err
}

// CommitOwnByLeader commits a transaction through a leader, and brings one in if
// need be.
func (c *Committer) CommitOwnByLeader(ctx context.Context, tx *txlog.Tx) error {
	_, err := c.commitAndCatchUp(ctx, &wire.Commit{Tx: *tx})
	return err
}

// commitAndCatchUp returns a verdict once the tip shows it.
func (c *Committer) commitAndCatchUp(ctx context.Context, req *wire.Commit) (txlog.Verdict, error) {
	verdict, err := c.Commit(ctx, req)
	if err != nil {
		return verdict, wire.AsUnavailable(err)
	}
	return verdict, c.Catcher.CatchUp(ctx, verdict.Position)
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
