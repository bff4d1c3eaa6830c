package gate

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/txclient"
)

// Call is one admitted call or stream. One goroutine works on it. Only [Call.Abandoned] and
// [Call.Explain] are for another.
type Call struct {
	gate   *Gate
	who    credential
	ctx    context.Context
	cancel context.CancelFunc
	began  time.Time
	held   int64
	// abandoned is closed if the call is aborted while it waits for its client.
	abandoned chan struct{}

	mu sync.Mutex
	// waiting says whether the client or the cluster has had the turn since then.
	waiting bool
	since   time.Time
	endless bool
	// sent is the commit whose fate the client has yet to hear, if any.
	sent txclient.ID
	// cause is why the gate aborted the call.
	cause       error
	isAbandoned bool
}

func newCall(ctx context.Context, g *Gate, who credential) *Call {
	now := time.Now()
	c := &Call{gate: g, who: who, began: now, since: now, abandoned: make(chan struct{})}
	c.ctx, c.cancel = context.WithCancel(ctx)
	return c
}

// Context ends when the call must stop.
func (c *Call) Context() context.Context { return c.ctx }

// End frees all that the call holds.
func (c *Call) End() {
	c.cancel()
	c.Release(c.held)
	c.gate.leave(c)
}

// Hold counts memory against the gate's limit, until it is released or the call ends.
func (c *Call) Hold(bytes int64) error {
	c.held += bytes
	if c.gate.held.Add(bytes) > c.gate.limits.Bytes {
		c.Release(bytes)
		return fault.New(pb.Reason_OVERLOADED, "the service's open calls hold %d MiB: try again after a pause", c.gate.limits.Bytes>>20)
	}
	return nil
}

// Release gives back some of what is held.
func (c *Call) Release(bytes int64) {
	c.held -= bytes
	c.gate.held.Add(-bytes)
}

// Endless lifts the limit on the call's work, as a watch needs.
func (c *Call) Endless() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.endless = true
}

// Committing notes the id of a commit that is about to be sent, or with an empty id that its
// fate is told or is an abort. In between, an abandoned call has an unknown outcome.
func (c *Call) Committing(id txclient.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sent = id
}

// AwaitClient runs a send or a receive, which no context can cut short. If the call is
// aborted meanwhile, it is abandoned: its stream must be closed by another goroutine.
func (c *Call) AwaitClient(transfer func() error) error {
	if abandonedFor := c.setWaiting(true); abandonedFor != nil {
		return abandonedFor
	}
	err := transfer()
	if abandonedFor := c.setWaiting(false); abandonedFor != nil {
		return abandonedFor
	}
	return err
}

func (c *Call) setWaiting(waiting bool) (abandonedFor error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting = waiting
	c.since = time.Now()
	if c.isAbandoned {
		return c.cause
	}
	return nil
}

// Abandoned is closed once the call's goroutine will do nothing more for the client.
func (c *Call) Abandoned() <-chan struct{} { return c.abandoned }

func (c *Call) abort(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cause == nil {
		c.cause = cause
	}
	c.cancel()
	if c.waiting && !c.isAbandoned {
		c.isAbandoned = true
		close(c.abandoned)
	}
}

// Explain returns what the client is told of a call that failed with err, or was abandoned.
func (c *Call) Explain(err error) *fault.Error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isAbandoned {
		err = c.cause
	}
	f := fault.Of(err)
	switch f.Reason {
	case pb.Reason_UNKNOWN_OUTCOME, pb.Reason_FORGOTTEN:
		// Of its ids in several groups, the client knows this one's group.
		f.ID = cmp.Or(c.sent, f.ID)
		return f
	case pb.Reason_UNAVAILABLE:
		// The gate's reason, such as a removed user, looks like an outage from within.
		if c.cause != nil {
			f = fault.Of(c.cause)
		}
	}
	if c.sent != "" {
		return &fault.Error{Reason: pb.Reason_UNKNOWN_OUTCOME, ID: c.sent, Message: (&txclient.UnknownOutcomeError{ID: c.sent, Cause: f}).Error()}
	}
	return f
}

// progress is how a call stands.
type progress struct {
	waiting, endless, committing bool
	// spent is the time in the present turn, and age that in all.
	spent, age time.Duration
}

func (c *Call) progress() progress {
	c.mu.Lock()
	defer c.mu.Unlock()
	return progress{c.waiting, c.endless, c.sent != "", time.Since(c.since), time.Since(c.began)}
}
