package ycsb

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/ycsb/internal/workload"
)

var errRerun = fmt.Errorf("%w: another transaction changed what it read", txclient.ErrConflict)

// attempt runs a transaction. In the run phase it gets one try, as in the paper
// and in YCSB+T, so that aborts can be counted.
func (r *run) attempt(ctx context.Context, client *txclient.Client, txn workload.Txn) (o outcome) {
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	if txn.Other != "" {
		return attemptAcross(ctx, client, txn)
	}
	body := func(tx *txclient.Tx) (err error) {
		o.absent, err = txn.Body(WithTx(ctx, tx), db{client})
		o.ready = time.Now()
		return err
	}
	// A transaction that writes is validated when it commits, so starting from the
	// local snapshot leaves it strictly serializable.
	switch local := txclient.LocalRead(); {
	case r.load:
		o.Result, o.err = client.Transact(ctx, txn.Group, body)
	case !txn.Writes && r.localRead:
		o.err = client.View(ctx, txn.Group, body, local)
	case !txn.Writes:
		o.err = client.View(ctx, txn.Group, body)
	case r.Protocol == txclient.Leader:
		// This saves Begin's request. It would hide an abort's promotions, but
		// the leader makes none.
		o.Result, o.err = client.Transact(ctx, txn.Group, func(tx *txclient.Tx) error {
			if !o.ready.IsZero() {
				return errRerun
			}
			return body(tx)
		}, local)
	default:
		var tx *txclient.Tx
		if tx, o.err = client.Begin(ctx, txn.Group, local); o.err != nil {
			break
		}
		defer tx.Rollback()
		if o.err = body(tx); o.err == nil {
			o.Result, o.err = tx.Commit(ctx)
		}
	}
	return o
}

// attemptAcross gives a transaction across groups its one try.
func attemptAcross(ctx context.Context, client *txclient.Client, txn workload.Txn) (o outcome) {
	results, err := client.TransactAcross(ctx, func(txs *txclient.Across) (err error) {
		if !o.ready.IsZero() {
			return errRerun
		}
		o.absent, err = txn.Body(WithAcross(ctx, txs), db{client})
		o.ready = time.Now()
		return err
	})
	o.Result = results[txn.Group]
	o.other = results[txn.Other]
	o.err = err
	return o
}

// retryWhileUnavailable repeats a step that must succeed, while the cluster is out of reach.
// The steps only read, or write fixed values, so repeating them is safe.
func retryWhileUnavailable(ctx context.Context, limit time.Duration, step func() error) error {
	for deadline := time.Now().Add(limit); ; {
		err := step()
		passing := errors.Is(err, txclient.ErrUnavailable) || errors.Is(err, txclient.ErrConflict) || errors.Is(err, txclient.ErrUnknownOutcome)
		if !passing || time.Now().After(deadline) || !sleepUntil(ctx, time.Now().Add(200*time.Millisecond)) {
			return err
		}
	}
}

// sleepUntil returns false if the context ends first.
func sleepUntil(ctx context.Context, t time.Time) bool {
	if wait := time.Until(t); wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}
