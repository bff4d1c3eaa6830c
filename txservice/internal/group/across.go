package group

import (
	"context"
	"errors"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/commit"
)

// The requests of transactions across groups, and of claims.

// Across answers a [wire.Across].
func (o *Opener) Across(ctx context.Context, c Call) error {
	if err := o.shared.Require(ctx, wire.LockLevel, "a transaction across groups"); err != nil {
		return err
	}
	return o.shared.finisher.Commit(ctx, c.Request.Across, c.Reply)
}

// requireLocks refuses what needs [wire.LockLevel], below that and in the system group.
func (g *Group) requireLocks(ctx context.Context, feature string) error {
	if g.name == txlog.System {
		return wire.Errorf(wire.Invalid, "%s has no place in the system group", feature)
	}
	return g.shared.Require(ctx, wire.LockLevel, feature)
}

// checkCommit refuses a transaction that may not enter this group's log.
func (g *Group) checkCommit(ctx context.Context, tx *txlog.Tx) error {
	if err := tx.Check(); err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	switch {
	case tx.Plain():
		return nil
	case tx.Drop:
		return g.requireLocks(ctx, "dropping a group")
	case txlog.HasAdds(tx.Writes):
		return g.requireLocks(ctx, "an increment")
	case tx.Part == nil:
		return g.requireLocks(ctx, "a claim or a resolve")
	}
	if share, listed := tx.Part.Manifest.Find(g.name); !listed || share.Begin != tx.ID.Begin {
		return wire.Errorf(wire.Invalid, "a part does not match its transaction's list of groups")
	}
	return g.requireLocks(ctx, "a transaction across groups")
}

// Claim answers a [wire.Claim].
func (g *Group) Claim(ctx context.Context, c Call) error {
	if err := g.requireLocks(ctx, "a claim"); err != nil {
		return err
	}
	err := g.committer.Claim(ctx, c.Request.Claim)
	c.Reply.Chain = new(g.driver.Tip())
	if errors.Is(err, commit.ErrHeldUp) {
		c.Reply.Waiting = true
		return nil
	}
	return err
}

// Resolve answers a request with a [txlog.Resolve].
func (g *Group) Resolve(ctx context.Context, c Call) error {
	if err := g.requireLocks(ctx, "a resolve"); err != nil {
		return err
	}
	return g.committer.Resolve(ctx, c.Request.Resolve)
}

// Offer answers a request with an offer of a [txlog.Resolve].
func (g *Group) Offer(ctx context.Context, c Call) error {
	if err := g.requireLocks(ctx, "a resolve"); err != nil {
		return err
	}
	c.Reply.Waiting = !g.committer.Offer(c.Request.Offer)
	return nil
}

// Settle answers a [wire.Settle].
func (g *Group) Settle(ctx context.Context, c Call) error {
	if err := g.requireLocks(ctx, "finishing a transaction across groups"); err != nil {
		return err
	}
	yes, err := g.committer.Settle(ctx, c.Request.Settle.Part)
	c.Reply.Verdict = txlog.Verdict{Fate: txlog.Fenced}
	if yes != 0 {
		c.Reply.Verdict = txlog.Verdict{Fate: txlog.Committed, Position: yes, Held: true}
	}
	return err
}

// Locks answers a [wire.Locks].
func (g *Group) Locks(ctx context.Context, c Call) (err error) {
	c.Reply.Open, err = g.committer.OpenParts(ctx, c.Request.Locks.Min)
	return err
}
