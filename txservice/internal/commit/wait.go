package commit

import (
	"context"
	"errors"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/locks"
)

// How a transaction waits for locks and claims, and claims its turn.

// ErrHeldUp ends a request that has waited for locks or claims for as long as one may.
// Its transaction is still open, and its sender asks again.
var ErrHeldUp = errors.New("a lock or a claim is in the way")

// waiter is one request's wait for what is in its transaction's way.
type waiter struct {
	committer *Committer
	tx        *txlog.Tx
	start     time.Time
	claimed   bool
}

// await waits for one obstacle to go, or until the request's next step is due. The caller
// then looks again, so nothing is claimed for a transaction that has ended meanwhile.
//
// One that has waited for a while gets a claim, since a blind write or a client of the first
// release would never ask for one. It gets none behind such claims alone: their clients may
// have given up, and hasty clients would hand the hold-up on to each other for ever.
func (w *waiter) await(ctx context.Context, o ledger.Obstacle) error {
	c := w.committer
	for _, row := range o.Wound {
		mark.Wound.Hit()
		c.Shared.Finisher.Start(c.Group, row)
	}
	limit := locks.Patience(c.Shared.Scope.Timeout())
	if time.Since(w.start) >= limit {
		return ErrHeldUp
	}
	if o.Firm && !w.claimed {
		limit /= 4
		if time.Since(w.start) >= limit {
			w.claimed = true
			return c.claimFor(ctx, w.tx)
		}
	}
	_, err := c.Locks.AwaitGoneUntil(ctx, o.Await, w.start.Add(limit))
	return err
}

// proxyNonce is that of the claims that services make for a transaction.
func proxyNonce(id txlog.ID) txlog.Nonce {
	nonce := id.Nonce
	nonce[0] ^= 1
	return nonce
}

func (c *Committer) claimFor(ctx context.Context, tx *txlog.Tx) error {
	claim := c.NewTx()
	claim.ID.Nonce = proxyNonce(tx.ID)
	claim.Age = tx.Age
	if tx.Age.Owner == 0 {
		claim.Age = txlog.Age{Start: c.Shared.Peers.WallClock().UnixMicro(), Owner: ledger.OwnerOf(tx)}
	}
	claim.Claim = new(txlog.NewClaim(tx.Reads, tx.Intent()).Within(txlog.MaxTx))
	if tx.Drop {
		claim.Claim = &txlog.Claim{All: true}
	}
	claim.Claim.Patience = c.Shared.Scope.Timeout().Milliseconds()
	claim.Claim.Proxy = true
	mark.Claim.Hit()
	// As it is, a full ledger keeps the client at this service.
	_, err := c.Commit(ctx, &wire.Commit{Tx: *claim, Leaderless: true})
	return err
}

// releaseFor drops, in the background, a claim that was made for a transaction that has ended.
func (c *Committer) releaseFor(ctx context.Context, tx *txlog.Tx) {
	if !ledger.Concerns(tx) || c.Replica.Tip().Ledger.Locks == 0 {
		return
	}
	var claim *ledger.Row
	// If this or the release fails, the claim lapses.
	_ = c.Locks.Look(ctx, func(l *ledger.Ledger, _ txlog.Position) { claim = l.ClaimOf(ledger.OwnerOf(tx)) })
	if claim != nil && claim.ID().Nonce == proxyNonce(tx.ID) {
		c.Shared.Scope.Go(func() { _ = c.Release(c.Shared.Scope.LongDeadline(), []txlog.ID{claim.ID()}) })
	}
}

// Claim logs a client's claim and waits for its turn, or logs its release.
func (c *Committer) Claim(ctx context.Context, req *wire.Claim) error {
	tx := c.NewTx()
	tx.Age, tx.Claim = req.Age, req.On
	if err := tx.Check(); err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	w := waiter{committer: c, tx: tx, start: time.Now(), claimed: true}
	verdict, err := c.Commit(ctx, &wire.Commit{Tx: *tx, Leaderless: req.Leaderless})
	if err != nil || req.On == nil {
		return err
	}
	if err := c.Catcher.CatchUp(ctx, verdict.Position); err != nil {
		return err
	}
	if verdict.Fate != txlog.Committed {
		return ErrHeldUp
	}
	mark.Claim.Hit()
	for {
		var o ledger.Obstacle
		if err := c.Locks.Look(ctx, func(l *ledger.Ledger, _ txlog.Position) { o = l.Obstacle(tx) }); err != nil || o.Await == nil {
			return err
		}
		if err := w.await(ctx, o); err != nil {
			return err
		}
	}
}
