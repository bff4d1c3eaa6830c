package rpc

import (
	"errors"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// throttled is what a server throws at a call that would exceed a quota.
	throttled = "RpcThrottlingException"

	// A server admits a batch only when the quota has room for all of it. A large
	// one would wait for ever behind small calls, or else leave nothing for votes.
	throttledBatchActions = 64
	// throttleMemory is how long batches stay small after a refusal.
	throttleMemory = time.Minute
)

// quota is what the client has learned from calls that a quota refused.
type quota struct {
	refusedAt atomic.Pointer[time.Time]
}

// observe takes note of a call's error, and returns how long the server said to wait.
func (q *quota) observe(err error) time.Duration {
	e, ok := errors.AsType[*exception](err)
	if !ok || e.class != throttled {
		return 0
	}
	q.refusedAt.Store(new(time.Now()))
	return statedWait(e.text)
}

// batchActions is how many actions a batch should have at most.
func (q *quota) batchActions() int {
	if at := q.refusedAt.Load(); at != nil && time.Since(*at) < throttleMemory {
		return throttledBatchActions
	}
	return maxBatchActions
}

var waitUnits = strings.NewReplacer("hrs", "h", "hr", "h", "mins", "m", "min", "m", "sec", "s", ",", "", " ", "")

// statedWait reads a text such as "number of requests exceeded - wait 1min, 2sec, 30ms".
// It is 0 for any other.
func statedWait(text string) time.Duration {
	_, words, _ := strings.Cut(text, " - wait ")
	wait, _ := time.ParseDuration(waitUnits.Replace(words))
	return max(wait, 0)
}
