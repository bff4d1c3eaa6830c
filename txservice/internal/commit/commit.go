// Package commit sees a transaction through to its fate.
//
// A fate is only ever read from the gap-free decided log, by the [Judge]. The leader,
// a campaign or a timeout merely say when to look again. So it does not matter how
// often a transaction is sent, or to whom:
//
//   - It takes effect at most once, since the log is searched for its id first.
//   - It is called aborted only for a reason in the log: a conflict, a fence or the
//     horizon. Any other failure leaves its outcome unknown.
package commit

import (
	"context"
	"errors"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/proposer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// Shared is what all of a service's committers work with.
type Shared struct {
	Scope *work.Scope
	Peers *peers.Peers
	// Alone reports whether the site decides for a membership by itself.
	Alone func(txlog.Membership) bool

	announcements proposer.Announcements
}

// Replica is the service's replica of the group.
type Replica interface {
	Tip() txlog.Chain
	Lead() paxos.Lead
	// Submit takes a transaction one step towards the log, and waits for that step.
	Submit(context.Context, *txlog.Validator, *wire.Commit) (txlog.Verdict, error)
	// Learn takes in the value chosen at a position.
	Learn(context.Context, txlog.Position, txlog.Value) error
}

// Catcher brings the log up to the other sites'.
type Catcher interface {
	// CatchUp waits for the tip to reach a position that another service knows decided.
	CatchUp(context.Context, txlog.Position) error
}

// Committer commits one group's transactions. It is safe for concurrent use.
type Committer struct {
	Shared  *Shared
	Group   txlog.Group
	Replica Replica
	Judge   *Judge
	Catcher Catcher
}

// Commit gets a transaction to the leader, which may be this service, and returns
// its fate.
func (c *Committer) Commit(ctx context.Context, req *wire.Commit) (txlog.Verdict, error) {
	v := txlog.NewValidator(&req.Tx)
	v.Through = max(v.Through, req.Through)
	pause := peers.Backoff{Bound: 10 * time.Millisecond, Max: c.Shared.Scope.Timeout() / 8}
	for {
		if verdict, err := c.Judge.Verdict(ctx, &v); err != nil || verdict.Fate != txlog.Open {
			return verdict, err
		}
		verdict, err := c.Replica.Submit(ctx, &v, req)
		if _, lost := errors.AsType[driver.LostCampaign](err); lost && pause.Wait(ctx) == nil {
			continue
		}
		switch {
		case err != nil || verdict.Fate != txlog.Open:
			return verdict, err
		case ctx.Err() != nil:
			return txlog.Verdict{}, ctx.Err()
		}
	}
}

// Outcome settles a transaction by its id. If the log leaves it open, a fence goes
// into the log, so whichever comes first is the answer for good.
func (c *Committer) Outcome(ctx context.Context, id txlog.ID) (txlog.Verdict, error) {
	v := txlog.NewValidator(&txlog.Tx{ID: id})
	for {
		verdict, err := c.Judge.Verdict(ctx, &v)
		switch horizon := c.Replica.Tip().Horizon; {
		case err != nil:
			return txlog.Verdict{}, err
		case id.Begin < horizon:
			return txlog.Verdict{}, data.TooOld(id.Begin, horizon)
		case verdict.Fate != txlog.Open:
			return verdict, nil
		}
		mark.Fence.Hit()
		fence := c.NewTx()
		fence.Fence = &id
		if err := c.CommitOwn(ctx, fence); err != nil {
			return txlog.Verdict{}, err
		}
	}
}
