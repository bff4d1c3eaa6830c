package scenario

import (
	"errors"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/txclient"
)

// MustCommit commits the transaction.
func (tx *Tx) MustCommit() txclient.Result {
	tx.Cluster.T.Helper()
	result, err := tx.Commit(tx.Cluster.Context())
	tx.Cluster.Must(err)
	return result
}

// Ending is how a commit ended.
type Ending struct {
	txclient.Result
	Err error
}

// InBackground commits a transaction, and returns a function that waits for that.
func (tx *Tx) InBackground() func() Ending {
	done := make(chan Ending, 1)
	go func() {
		result, err := tx.Commit(tx.Cluster.Context())
		done <- Ending{result, err}
	}()
	return sync.OnceValue(func() Ending { return <-done })
}

// ExpectAborted checks that an error is an abort, and no doubt.
func (c *Cluster) ExpectAborted(err error) {
	c.T.Helper()
	if !errors.Is(err, txclient.ErrConflict) || errors.Is(err, txclient.ErrUnknownOutcome) {
		c.T.Fatalf("got %v, want an abort", err)
	}
}

// MustAbort commits the transaction, and expects an abort.
func (tx *Tx) MustAbort() txclient.Result {
	tx.Cluster.T.Helper()
	result, err := tx.Commit(tx.Cluster.Context())
	tx.Cluster.ExpectAborted(err)
	return result
}

// MustDoubt commits for a while, and expects an unknown outcome.
func (tx *Tx) MustDoubt(d time.Duration) txclient.ID {
	t := tx.Cluster.T
	t.Helper()
	result, err := tx.Commit(tx.Cluster.Within(d))
	unknown, ok := errors.AsType[*txclient.UnknownOutcomeError](err)
	if !ok || !errors.Is(err, txclient.ErrUnknownOutcome) || errors.Is(err, txclient.ErrConflict) || errors.Is(err, txclient.ErrUnavailable) {
		t.Fatalf("got %v, want an unknown outcome and nothing else", err)
	}
	if unknown.ID == "" || unknown.ID != result.ID {
		t.Fatalf("the error has id %q and the result %q", unknown.ID, result.ID)
	}
	return unknown.ID
}
