// Package gate admits the API's calls, and watches them for as long as they last.
//
// A [Call] knows its user's rights, and counts the memory that it holds. The [Gate] bounds
// the calls and that memory, and ends a call whose user was removed, whose client has gone
// quiet, or whose work takes too long. It looks at all of them a few times in each timeout,
// which is cheaper than a timer for each message.
package gate

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/api/registry"
)

// Limits bounds the calls of one listener.
type Limits struct {
	// Calls is how many may be open, and Bytes what their requests and replies may hold.
	Calls int
	Bytes int64
	// Idle is how long one may wait for its client, and Work how long for the cluster.
	Idle, Work time.Duration
	// CutOff is how long one lasts while the site cannot confirm its users.
	CutOff time.Duration
}

// DefaultLimits returns those for a cluster's timeout. Work outlasts a change of leader.
func DefaultLimits(timeout time.Duration) Limits {
	return Limits{Calls: 8192, Bytes: 128 << 20, Idle: 30 * timeout, Work: 8 * timeout, CutOff: 3 * timeout}
}

// maxStrangers is how many calls with unknown tokens may wait to see if their user is new.
const maxStrangers = 1024

// Gate is safe for concurrent use.
type Gate struct {
	mirror *registry.Mirror
	limits Limits
	// loopback lets calls in without a token until the first user is added.
	loopback  bool
	strangers chan struct{}
	held      atomic.Int64

	mu     sync.Mutex
	calls  map[*Call]struct{}
	closed bool
}

// New returns the gate of a listener.
func New(mirror *registry.Mirror, limits Limits, loopback bool) *Gate {
	return &Gate{
		mirror: mirror, limits: limits, loopback: loopback,
		strangers: make(chan struct{}, maxStrangers), calls: map[*Call]struct{}{},
	}
}

var errClosed = fault.New(pb.Reason_UNAVAILABLE, "the service is shutting down")

// Admit begins a call, given its Authorization headers. The caller must end it.
func (g *Gate) Admit(ctx context.Context, authorization []string) (*Call, error) {
	who, err := parseCredential(authorization)
	if err != nil {
		return nil, err
	}
	if err := g.meet(ctx, who); err != nil {
		return nil, err
	}
	c := newCall(ctx, g, who)
	if err := g.enter(c); err != nil {
		c.End()
		return nil, err
	}
	if _, err := c.User(); err != nil {
		c.End()
		return nil, err
	}
	return c, nil
}

// meet refuses a credential that is no user's, before it takes the room of one that is.
func (g *Gate) meet(ctx context.Context, who credential) error {
	view, _ := g.mirror.Last()
	if _, err := who.user(view, g.loopback); err == nil || !who.given {
		return err
	}
	select {
	case g.strangers <- struct{}{}:
		defer func() { <-g.strangers }()
	default:
		return fault.New(pb.Reason_OVERLOADED, "too many calls have unknown tokens: try again")
	}
	view, err := g.mirror.Confirmed(ctx)
	if err == nil {
		_, err = who.user(view, g.loopback)
	}
	return err
}

func (g *Gate) enter(c *Call) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.closed:
		return errClosed
	case len(g.calls) >= g.limits.Calls:
		return fault.New(pb.Reason_OVERLOADED, "the service has %d calls open: try again after a pause", len(g.calls))
	}
	g.calls[c] = struct{}{}
	return nil
}

func (g *Gate) leave(c *Call) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.calls, c)
}

func (g *Gate) open() (calls []*Call, closed bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Collect(maps.Keys(g.calls)), g.closed
}

// Sweep ends the calls that must not go on.
func (g *Gate) Sweep() {
	calls, closed := g.open()
	// After the list, so that it knows the users of all those calls.
	view, age := g.mirror.Last()
	for _, c := range calls {
		_, noUser := c.who.user(view, g.loopback)
		switch p := c.progress(); {
		case noUser != nil:
			c.abort(noUser)
		case closed && !p.committing:
			c.abort(errClosed)
		case p.waiting && p.spent > g.limits.Idle:
			c.abort(fault.New(pb.Reason_IDLE, "the stream has waited for its client for %v", g.limits.Idle))
		case !p.waiting && !p.endless && p.spent > g.limits.Work:
			c.abort(fault.New(pb.Reason_UNAVAILABLE, "the cluster did not finish the call within %v", g.limits.Work))
		case min(age, p.age) > g.limits.CutOff:
			c.abort(fault.New(pb.Reason_UNAVAILABLE, "this site has not reached a majority for %v", g.limits.CutOff))
		}
	}
}

// Close refuses new calls, and ends all but those that have sent a commit.
func (g *Gate) Close() {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	g.Sweep()
}
