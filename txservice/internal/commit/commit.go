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
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// Shared is what all of a service's committers work with.
type Shared struct {
	Scope *work.Scope
	Peers *peers.Peers
	// Alone reports whether the site decides for a membership by itself.
	Alone    func(txlog.Membership) bool
	Finisher Finisher

	announcements peers.Pending
}

// Finisher ends transactions across groups.
type Finisher interface {
	// Start finishes the transaction of an open part, in the background.
	Start(txlog.Group, *ledger.Row)
}

// Locks is the group's ledger at the tip.
type Locks interface {
	Look(context.Context, func(*ledger.Ledger, txlog.Position)) error
	// AwaitGoneUntil reports whether a row left the ledger before a deadline.
	AwaitGoneUntil(context.Context, *ledger.Row, time.Time) (bool, error)
}

// Cells is the group's data.
type Cells interface {
	// Values reads what increments start from, at a late position.
	Values(context.Context, []txlog.Cell) ([][]byte, txlog.Position, error)
}

// Replica is the service's replica of the group.
type Replica interface {
	Tip() txlog.Chain
	Lead() paxos.Lead
	// Submit takes a transaction one step towards the log, and waits for that step.
	Submit(context.Context, *txlog.Validator, *wire.Commit, *replica.Loaded) (driver.Step, error)
	// Offer reports whether the service leads, and has put a transaction in its pipeline.
	Offer(*txlog.Tx) bool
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
	Locks   Locks
	Cells   Cells

	// turn is held while proposing without a leader. Most groups never need it.
	turn     work.Semaphore
	makeTurn sync.Once
}

// Commit gets a transaction to its proposer, which may be this service, and returns its
// fate, or [ErrHeldUp].
func (c *Committer) Commit(ctx context.Context, req *wire.Commit) (txlog.Verdict, error) {
	w := waiter{committer: c, tx: &req.Tx, start: time.Now()}
	verdict, err := c.submitUntilSettled(ctx, req, &w)
	// A commit ends its claim, unless another copy of the request got it in before that.
	if err == nil && (verdict.Fate != txlog.Committed || w.claimed) {
		c.releaseFor(ctx, &req.Tx)
	}
	if verdict.Refusal != nil {
		mark.RefusedAdd.Hit()
	}
	return verdict, err
}

func (c *Committer) submitUntilSettled(ctx context.Context, req *wire.Commit, w *waiter) (txlog.Verdict, error) {
	v := txlog.NewValidator(&req.Tx)
	v.Through = max(v.Through, req.Through)
	pause := peers.Backoff{Bound: 10 * time.Millisecond, Max: c.Shared.Scope.Timeout() / 8}
	var loaded *replica.Loaded
	for {
		if verdict, err := c.Judge.Verdict(ctx, &v); err != nil || verdict.Fate != txlog.Open {
			return verdict, err
		}
		step, err := c.submit(ctx, &v, req, loaded)
		if _, lost := errors.AsType[driver.LostCampaign](err); lost && pause.Wait(ctx) == nil {
			continue
		}
		switch {
		case err != nil || step.Verdict.Fate != txlog.Open:
			return step.Verdict, err
		case step.HeldUp:
			err = ErrHeldUp
		case step.Obstacle.Await != nil:
			err = w.await(ctx, step.Obstacle)
		case step.Needs.Any():
			loaded, err = c.load(ctx, step.Needs)
		}
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return txlog.Verdict{}, err
		}
	}
}

func (c *Committer) submit(ctx context.Context, v *txlog.Validator, req *wire.Commit, loaded *replica.Loaded) (driver.Step, error) {
	if req.Leaderless && !c.hasLeader() {
		return c.proposeNext(ctx, v, loaded)
	}
	return c.Replica.Submit(ctx, v, req, loaded)
}

// load reads what the proposer lacks.
func (c *Committer) load(ctx context.Context, needs replica.Needs) (loaded *replica.Loaded, err error) {
	loaded = new(replica.Loaded)
	if needs.Ledger {
		return loaded, c.Locks.Look(ctx, func(l *ledger.Ledger, at txlog.Position) { loaded.Ledger, loaded.LedgerAt = l.Clone(), at })
	}
	loaded.Values, loaded.ValuesAt, err = c.Cells.Values(ctx, needs.Cells)
	return loaded, err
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
		case verdict.Held:
			return c.outcomeOfPart(ctx, id, verdict)
		case verdict.Refusal != nil && verdict.Refusal.InPart:
			return txlog.Verdict{Fate: verdict.Fate, Position: verdict.Position}, nil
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
