package txclient

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Begin starts a transaction that the caller ends with [Tx.Commit] or
// [Tx.Rollback]. Unless it is a [LocalRead], Begin first waits one round trip
// to a majority of sites. The context also bounds the transaction's reads.
func (c *Client) Begin(ctx context.Context, group string, options ...TxOption) (*Tx, error) {
	tx, err := c.newTx(ctx, group, options)
	if err != nil {
		return nil, err
	}
	if err := tx.begin(!tx.local); err != nil {
		return nil, err
	}
	return tx, nil
}

// Update runs fn in a transaction and commits it if fn returns nil. It runs fn
// again, after a growing pause, for as long as the transaction conflicts and
// the context lasts, so fn must be safe to repeat. One that keeps losing claims its
// turn, and younger transactions then wait for it.
//
// fn may be shown a stale snapshot, but nothing comes of such a run: Update
// returns a result or fn's own error only once the reads are confirmed. Nor does
// anything come of a run in which a read failed: Update returns that failure,
// whether fn passed it on, dropped it or returned another error.
//
// If the context ends after a conflict, the error matches [ErrConflict] and the
// context's. It is an [ErrUnknownOutcome] instead if the last attempt may have
// committed, and an [ErrUnavailable] if the cluster had stopped answering.
//
// A client runs 2,048 calls of Update and View at once. A further call waits for
// one of them to end, but after five of the cluster's timeouts it runs regardless,
// since those inside may be waiting for it.
func (c *Client) Update(ctx context.Context, group string, fn func(*Tx) error, options ...TxOption) error {
	_, err := c.Transact(ctx, group, fn, options...)
	return err
}

// Transact is [Client.Update] for a caller that wants the commit's [Result].
func (c *Client) Transact(ctx context.Context, group string, fn func(*Tx) error, options ...TxOption) (Result, error) {
	r := groupRun{run: newRun(c, options, false), group: group, fn: fn}
	err := r.repeat(ctx, r.attempt)
	return r.result, err
}

// View runs fn in a transaction that cannot write. fn starts at once on the
// site's snapshot, and runs once more if that turns out to have been stale.
func (c *Client) View(ctx context.Context, group string, fn func(*Tx) error, options ...TxOption) error {
	r := groupRun{run: newRun(c, options, true), group: group, fn: fn}
	return r.repeat(ctx, r.attempt)
}

// groupRun is one call of Update or View.
type groupRun struct {
	run
	group  string
	fn     func(*Tx) error
	result Result
	// confirmed is set once a position was confirmed during the call. Every
	// later snapshot includes that one, and so needs no confirming.
	confirmed bool
}

func (r *groupRun) attempt(ctx context.Context) attemptEnd {
	r.result = Result{}
	tx, err := r.client.newTx(ctx, r.group, r.options)
	if err != nil {
		return attemptEnd{err: err}
	}
	tx.managed = true
	tx.readOnly = r.readOnly
	tx.turn = &r.turn
	tx.rerun = r.confirmed
	trusted := tx.local || r.confirmed
	confirm := func() (*wire.Reply, error) { return r.client.begin(ctx, tx.group, true) }
	if r.readOnly && !trusted {
		confirm = inBackground(confirm)
	}

	err = func() error {
		defer func() { tx.ended = true }()
		return r.fn(tx)
	}()
	err = tx.finalError(err)
	switch {
	case err == nil && len(tx.writes) > 0:
		r.result, err = tx.commit(ctx)
		return attemptEnd{stepAfter(err), err, []*Tx{tx}}
	case tx.failed != nil:
		return attemptEnd{stepAfter(tx.failed), err, []*Tx{tx}}
	case !trusted && (err == nil || !tx.reads.Empty()):
		// Even with nothing read, so that later local reads do not fall behind it.
		stale, confirmErr := tx.stale(confirm)
		if confirmErr != nil {
			return attemptEnd{err: confirmErr}
		}
		r.confirmed = true
		if stale {
			mark.StaleRead.Hit()
			return attemptEnd{then: rerun}
		}
	}
	r.result.Position = Position(tx.at)
	return attemptEnd{err: err}
}

// inBackground runs f in the background, and returns a function that waits for it.
func inBackground[T any](f func() (T, error)) func() (T, error) {
	var value T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = f()
		done <- err
	}()
	return func() (T, error) {
		err := <-done
		return value, err
	}
}

// stale reports whether something that tx read may have changed by the
// confirmed position.
func (tx *Tx) stale(confirm func() (*wire.Reply, error)) (bool, error) {
	confirmed, err := confirm()
	if err != nil || confirmed.Chain.Written <= tx.at || tx.reads.Empty() {
		return false, err
	}
	tx.reads.Normalize()
	// If the check cannot be made, reading again is just as good.
	holds, _ := tx.readsHold(tx.reads, confirmed.Chain.Position)
	return !holds, nil
}
