package txclient

import (
	"cmp"
	"context"
	"errors"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// UpdateAcross is [Client.Update] for a transaction in several groups. It is acknowledged
// after one round trip, like any other. What it touched stays locked for one more.
//
// fn may see the groups disagree, as [Across] says. Its result, its error and even its panic
// are passed on only once its reads are confirmed. Otherwise it runs again.
func (c *Client) UpdateAcross(ctx context.Context, fn func(*Across) error, options ...TxOption) error {
	_, err := c.TransactAcross(ctx, fn, options...)
	return err
}

// TransactAcross is [Client.UpdateAcross] for a caller that wants the [Result] in each group
// that fn read or wrote.
func (c *Client) TransactAcross(ctx context.Context, fn func(*Across) error, options ...TxOption) (map[string]Result, error) {
	r := acrossRun{run: newRun(c, options, false), fn: fn}
	err := r.repeat(ctx, r.attempt)
	return r.results, err
}

// ViewAcross is [Client.UpdateAcross] for a transaction that cannot write. It locks nothing.
// It takes one round trip after fn, or with [InGroups] beside it.
func (c *Client) ViewAcross(ctx context.Context, fn func(*Across) error, options ...TxOption) error {
	r := acrossRun{run: newRun(c, options, true), fn: fn}
	return r.repeat(ctx, r.attempt)
}

// acrossRun is one call of UpdateAcross or ViewAcross.
type acrossRun struct {
	run
	fn      func(*Across) error
	results map[string]Result
	// confirmed is a group that was confirmed during the call. An attempt that reads no
	// other needs no confirming.
	confirmed txlog.Group
}

func (r *acrossRun) attempt(ctx context.Context) (out attemptEnd) {
	a := r.client.newAcross(ctx, r.options, &r.turn)
	a.model.managed = true
	a.model.readOnly = r.readOnly
	a.model.rerun = r.confirmed != ""
	r.results = nil
	var early map[*Tx]confirmation
	if r.readOnly && !a.model.local && len(a.model.named) > 0 {
		if err := a.beginNamed(); err != nil {
			return attemptEnd{err: err}
		}
		early = confirmAll(ctx, a.txs)
	}

	returned := false
	defer func() {
		if returned {
			return
		}
		a.end()
		// To panic again in here keeps the first stack in the trace.
		if cause := recover(); cause != nil {
			if out = r.conclude(ctx, a, early, errPanicked); errors.Is(out.err, errPanicked) {
				panic(cause)
			}
		}
	}()
	err := r.fn(a)
	returned = true
	a.end()
	return r.conclude(ctx, a, early, err)
}

// conclude commits or confirms an attempt whose function has ended with err.
func (r *acrossRun) conclude(ctx context.Context, a *Across, early map[*Tx]confirmation, err error) attemptEnd {
	faults := a.faults()
	err = faults.finalError(err)
	touched := a.touched()
	switch {
	case err == nil && a.writes():
		r.results, err = a.commit(ctx)
		return attemptEnd{stepAfter(err), err, touched}
	case faults.failed != nil:
		return attemptEnd{stepAfter(faults.failed), err, touched}
	case a.model.local, len(touched) == 1 && touched[0].group == r.confirmed:
	default:
		stale, confirmErr := a.stale(ctx, early)
		if confirmErr != nil {
			return attemptEnd{err: confirmErr}
		}
		if stale {
			mark.StaleRead.Hit()
			if !touched[0].reads.Empty() {
				r.confirmed = touched[0].group
			}
			return attemptEnd{rerun, errStale, touched}
		}
	}
	if err == nil {
		r.results = a.positions()
	}
	return attemptEnd{err: err}
}

// faults gathers the calls that failed, in any group.
func (a *Across) faults() faults {
	all := faults{refused: a.refused}
	for _, tx := range a.txs {
		all.refused = cmp.Or(all.refused, tx.refused)
		all.failed = cmp.Or(all.failed, tx.failed)
	}
	return all
}
