package txclient

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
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
// the context lasts, so fn must be safe to repeat.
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
	return (&run{client: c, group: group, fn: fn, options: options}).repeat(ctx)
}

// View runs fn in a transaction that cannot write. fn starts at once on the
// site's snapshot, and runs once more if that turns out to have been stale.
func (c *Client) View(ctx context.Context, group string, fn func(*Tx) error, options ...TxOption) error {
	_, err := (&run{client: c, group: group, fn: fn, options: options, readOnly: true}).repeat(ctx)
	return err
}

// run is one call of Update or View.
type run struct {
	client   *Client
	group    string
	fn       func(*Tx) error
	options  []TxOption
	readOnly bool
	// confirmed is set once a position was confirmed during the call. Every
	// later snapshot includes that one, and so needs no confirming.
	confirmed bool
}

// nextStep is what follows one attempt.
type nextStep uint8

const (
	finish nextStep = iota
	rerun
	// restart is a rerun after the history was collected under the attempt.
	restart
)

// maxRestarts keeps a function that outlasts the history from running for ever.
const maxRestarts = 2

func (r *run) repeat(ctx context.Context) (Result, error) {
	leave, err := r.client.running.enter(ctx, 5*r.client.peers.Timeout())
	if err != nil {
		return Result{}, classify(err)
	}
	defer leave()
	pause := peers.Backoff{Bound: time.Millisecond, Max: 250 * time.Millisecond}
	var lost conflicts
	for attempts, restarts := 1, 0; ; attempts++ {
		began := time.Now()
		result, then, err := r.attempt(ctx)
		took := time.Since(began)
		switch {
		case then == finish && lost.count > 0 && ctx.Err() != nil && errors.Is(err, ctx.Err()):
			stalled := took > lost.longest+r.client.peers.Timeout()
			return result, lost.explain(err, ctx.Err(), attempts, stalled)
		case then == finish, then == restart && restarts == maxRestarts:
			return result, err
		case then == restart:
			restarts++
		case err != nil:
			lost.add(err, took)
		}
		// What the first attempt lost to is decided by now.
		if attempts > 1 && pause.Wait(ctx) != nil || ctx.Err() != nil {
			switch {
			case then == restart:
				return result, fmt.Errorf("%w; gave up after %d attempts: %w", err, attempts, ctx.Err())
			case lost.count > 0:
				return result, lost.giveUp(attempts, ctx.Err())
			}
			return result, classify(ctx.Err())
		}
	}
}

func (r *run) attempt(ctx context.Context) (Result, nextStep, error) {
	tx, err := r.client.newTx(ctx, r.group, r.options)
	if err != nil {
		return Result{}, finish, err
	}
	tx.managed = true
	tx.readOnly = r.readOnly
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
		result, err := tx.commit(ctx)
		return result, stepAfter(err), err
	case tx.failed != nil:
		return Result{}, stepAfter(tx.failed), err
	case !trusted && (err == nil || !tx.reads.Empty()):
		// Even with nothing read, so that later local reads do not fall behind it.
		stale, confirmErr := tx.stale(confirm)
		if confirmErr != nil {
			return Result{}, finish, confirmErr
		}
		r.confirmed = true
		if stale {
			mark.StaleRead.Hit()
			return Result{}, rerun, nil
		}
	}
	return Result{Position: Position(tx.at)}, finish, err
}

// finalError returns what comes of a function that returned err, given the calls
// that failed within it.
func (tx *Tx) finalError(err error) error {
	passed, passedOn := errors.AsType[readError](err)
	switch {
	case err == nil:
		return tx.commitObstacle()
	case passedOn && (tx.failed == nil || !errors.Is(passed, ErrTooLarge)):
		return err
	case tx.failed != nil:
		// An error such as "no such account" may rest on the missing answer, so
		// the caller must not match it.
		return fmt.Errorf("%w; the function then returned: %s", tx.failed, err.Error())
	}
	if _, read := errors.AsType[readError](tx.refused); read {
		return fmt.Errorf("%w; the function then returned: %w", tx.refused, err)
	}
	return err
}

// stepAfter says what follows an attempt that ended in err.
func stepAfter(err error) nextStep {
	switch {
	case errors.Is(err, ErrConflict):
		return rerun
	case errors.Is(err, ErrTooOld) && !errors.Is(err, ErrUnknownOutcome):
		return restart
	}
	return finish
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
	if tx.reads.Size() > txlog.MaxTx {
		return true, nil
	}
	reply, err := tx.client.router.Do(tx.ctx, &wire.Request{Group: tx.group, Check: &wire.Check{
		Reads: tx.reads, At: tx.at, Through: confirmed.Chain.Position,
	}})
	// If the check cannot be made, reading again is just as good.
	return err != nil || reply.Verdict.Fate != txlog.Open, nil
}
