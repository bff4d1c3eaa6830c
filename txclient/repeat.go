package txclient

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/steer"
)

// run is what lasts through all the attempts of one call of Update, View or their like.
type run struct {
	client   *Client
	options  []TxOption
	readOnly bool
	turn     turn
}

func newRun(c *Client, options []TxOption, readOnly bool) run {
	return run{client: c, options: options, readOnly: readOnly, turn: *newTurn(c)}
}

// attemptEnd is how one attempt ended.
type attemptEnd struct {
	then nextStep
	// err is nil before a rerun that is bound to succeed, and so is no conflict.
	err error
	// touched is what a claim should cover, after a conflict.
	touched []*Tx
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

func (r *run) repeat(ctx context.Context, attempt func(context.Context) attemptEnd) error {
	if !steer.Of(ctx).Unqueued {
		leave, err := r.client.running.enter(ctx, 5*r.client.peers.Timeout())
		if err != nil {
			return classify(err)
		}
		defer leave()
	}
	defer r.turn.release()
	pause := peers.Backoff{Bound: time.Millisecond, Max: 250 * time.Millisecond}
	var lost conflicts
	for attempts, restarts := 1, 0; ; attempts++ {
		began := time.Now()
		end := attempt(ctx)
		took, hasTurn := time.Since(began), false
		switch then, err := end.then, end.err; {
		case then == finish && lost.count > 0 && ctx.Err() != nil && errors.Is(err, ctx.Err()):
			stalled := took > lost.longest+r.client.peers.Timeout()
			return lost.explain(err, ctx.Err(), attempts, stalled)
		case then == finish, then == restart && restarts == maxRestarts:
			return err
		case then == restart:
			restarts++
		case err != nil:
			lost.add(err, took)
			hasTurn = r.turn.lose(took, end.touched) && r.turn.take(ctx)
		}
		// What the first attempt lost to is decided by now.
		if attempts > 1 && !hasTurn && pause.Wait(ctx) != nil || ctx.Err() != nil {
			switch {
			case end.then == restart:
				return fmt.Errorf("%w; gave up after %d attempts: %w", end.err, attempts, ctx.Err())
			case lost.count > 0:
				return lost.giveUp(attempts, ctx.Err())
			}
			return classify(ctx.Err())
		}
	}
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
