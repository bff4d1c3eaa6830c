package commit

import (
	"context"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/locks"
)

// One group's side of a transaction across groups. Package across has the other.

// Settle returns the position of a part's yes, or else makes sure that there will be none
// and returns 0. It asks the ledger, since the log may have been collected. The fence also
// drops a claim that a service made for the part.
func (c *Committer) Settle(ctx context.Context, part txlog.ID) (yes txlog.Position, err error) {
	// A fence counts only after the position at which the part began.
	if err := c.Judge.Claims.AwaitClaimed(ctx, part.Begin); err != nil {
		return 0, err
	}
	for fenced := false; ; {
		err := c.Locks.Look(ctx, func(l *ledger.Ledger, _ txlog.Position) {
			if row := l.Find(part.Nonce); row != nil {
				yes = row.Yes(c.Group)
			}
		})
		if err != nil || yes != 0 || fenced {
			return yes, err
		}
		mark.Fence.Hit()
		fence := c.NewTx()
		fence.Fence = &part
		fence.Release = []txlog.ID{{Nonce: proxyNonce(part)}}
		verdict, err := c.commitAndCatchUp(ctx, &wire.Commit{Tx: *fence, Leaderless: true})
		if err != nil {
			return 0, err
		}
		fenced = verdict.Fate == txlog.Committed
	}
}

// Resolve ends a part, if it is open. An abort also fences one that is still on its way.
func (c *Committer) Resolve(ctx context.Context, resolve *txlog.Resolve) error {
	if err := c.Judge.Claims.AwaitClaimed(ctx, c.earliest(resolve)); err != nil {
		return err
	}
	for {
		tx := c.resolveTx(resolve)
		if err := tx.Check(); err != nil {
			return wire.Errorf(wire.Invalid, "%v", err)
		}
		if verdict, err := c.Commit(ctx, &wire.Commit{Tx: *tx, Leaderless: true}); err != nil || verdict.Fate == txlog.Committed {
			return wire.AsUnavailable(err)
		}
	}
}

// Offer is [Committer.Resolve] with no wait, and reports whether this service leads and has
// taken the resolve in. If its term then ends, the part is left to the tenders.
func (c *Committer) Offer(resolve *txlog.Resolve) bool {
	tx := c.resolveTx(resolve)
	return tx.ID.Begin >= c.earliest(resolve) && tx.Check() == nil && c.Replica.Offer(tx)
}

// earliest returns the position that a resolve must follow.
func (c *Committer) earliest(resolve *txlog.Resolve) txlog.Position {
	share, _ := resolve.Proof.Find(c.Group)
	return max(resolve.Part.Begin, share.Yes)
}

func (c *Committer) resolveTx(resolve *txlog.Resolve) *txlog.Tx {
	tx := c.NewTx()
	tx.Resolve = resolve
	if !resolve.Commits() {
		tx.Fence = &resolve.Part
	}
	return tx
}

// Release drops claims, and the proofs of parts. Like [Committer.CommitOwn], it returns
// nil after an abort too.
func (c *Committer) Release(ctx context.Context, ids []txlog.ID) error {
	tx := c.NewTx()
	tx.Release = ids
	return c.CommitOwn(ctx, tx)
}

// OpenParts returns the parts that are open at some decided position from least on.
func (c *Committer) OpenParts(ctx context.Context, least txlog.Position) (open []txlog.ID, err error) {
	if err := c.Judge.Claims.AwaitClaimed(ctx, least); err != nil {
		return nil, err
	}
	err = c.Locks.Look(ctx, func(l *ledger.Ledger, _ txlog.Position) {
		for _, row := range l.Locks() {
			if row.IsPart() {
				open = append(open, row.ID())
			}
		}
	})
	return open, err
}

// outcomeOfPart reads a transaction's outcome from the resolve of a part that has a yes.
// The ledger cannot tell it, since a row that is missing may have been released.
func (c *Committer) outcomeOfPart(ctx context.Context, part txlog.ID, yes txlog.Verdict) (txlog.Verdict, error) {
	deadline := time.Now().Add(locks.Patience(c.Shared.Scope.Timeout()))
	for next := yes.Position; ; {
		resolve, at, err := c.Judge.FindResolve(ctx, part, next)
		switch {
		case err != nil:
			return txlog.Verdict{}, err
		case resolve == nil:
			next = at
		case resolve.Commits():
			return txlog.Verdict{Fate: txlog.Committed, Position: yes.Position, Combined: yes.Combined}, nil
		default:
			return txlog.Verdict{Fate: txlog.Fenced, Position: at}, nil
		}
		if err := c.finish(ctx, part, deadline); err != nil {
			return txlog.Verdict{}, err
		}
	}
}

// finish has a part's transaction finished, and waits until the part is no longer open.
func (c *Committer) finish(ctx context.Context, part txlog.ID, deadline time.Time) error {
	var row *ledger.Row
	err := c.Locks.Look(ctx, func(l *ledger.Ledger, _ txlog.Position) { row = l.Find(part.Nonce) })
	if err != nil || row == nil || !row.IsPart() {
		return err
	}
	c.Shared.Finisher.Start(c.Group, row)
	if gone, err := c.Locks.AwaitGoneUntil(ctx, row, deadline); gone || err != nil {
		return err
	}
	return wire.Errorf(wire.Overloaded, "the transaction's other groups have not answered yet")
}
