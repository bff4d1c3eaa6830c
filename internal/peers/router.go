package peers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/transport"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Router sends a client's requests to its own site, and to the nearest other
// while that one fails. It follows the cluster as sites are added and removed.
type Router struct {
	peers  *Peers
	health *Health
	// life bounds the requests that the router makes on its own.
	life  context.Context
	route atomic.Pointer[route]

	mu      sync.Mutex // taken before the health's
	members txlog.Membership
	// distances are those that a service measured from this site, for the
	// sites that the client has had no reason to talk to.
	distances map[string]time.Duration
	asking    bool // for the membership
}

// NewRouter returns a router that is idle until it is used.
func NewRouter(life context.Context, p *Peers) *Router {
	r := &Router{peers: p, life: life, distances: map[string]time.Duration{}}
	r.health = &Health{peers: p, life: life, changed: r.Reload, services: map[Service]condition{}}
	r.plan()
	return r
}

// Health returns what the router knows of the services, for a proposer to share.
func (r *Router) Health() *Health { return r.health }

// Do tries each service at most once, and returns the first reply or the first
// error that another service would repeat.
func (r *Router) Do(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
	result := r.try(ctx, req, nil)
	if causes, ok := errors.AsType[failures](result.Err); ok {
		return nil, causes.explain(ctx)
	}
	return result.Reply, result.Err
}

// failures says why each service that was tried gave no answer.
type failures []error

func (f failures) Error() string {
	causes := make([]string, len(f))
	for i, err := range f {
		causes[i] = err.Error()
	}
	return strings.Join(causes, "; ")
}

func (f failures) explain(ctx context.Context) error {
	switch {
	case ctx.Err() == nil:
		return f
	case len(f) == 0:
		return ctx.Err()
	}
	return fmt.Errorf("%w: %w", f, ctx.Err())
}

// try asks the best service that has not been tried, and the rest if that one
// fails or stalls.
func (r *Router) try(ctx context.Context, req *wire.Request, tried []Service) Result {
	route := r.currentRoute()
	to, ok := route.next(tried)
	if !ok || ctx.Err() != nil {
		return Result{Err: failures{}}
	}
	start, patience := time.Now(), r.health.patience(ctx)
	stalled := func() bool {
		if time.Since(start) >= r.peers.timeout {
			r.health.doubt(to.Site)
		}
		return r.health.failIfSilent(to, patience) || r.health.failed(to)
	}
	rest := startHedge(ctx, patience, stalled, func(ctx context.Context) Result {
		mark.Failover.Hit()
		return r.try(ctx, req, append(slices.Clip(tried), to))
	})
	defer rest.stop()

	reply, err := r.call(rest.ctx, to, withLost(req, route.lost))
	switch {
	case err == nil:
		if reply.Epoch > route.epoch {
			r.askMembers(to)
		}
		return Result{From: to, Reply: reply}
	case rest.ctx.Err() != nil:
		r.health.doubt(to.Site)
		err = fmt.Errorf("no answer from site %s at %s", to.Site, cmp.Or(to.Addr, "this process"))
	case wire.CodeOf(err) != wire.Unavailable, errors.Is(err, transport.ErrClosed):
		return Result{From: to, Err: err}
	default:
		if _, refused := errors.AsType[*wire.Error](err); refused {
			// It may have been removed, and know its successors.
			r.askMembers(to)
		}
		r.health.fail(to)
	}
	result := rest.wait()
	if later, ok := errors.AsType[failures](result.Err); ok {
		result.Err = append(failures{err}, later...)
	}
	return result
}

func withLost(req *wire.Request, lost []string) *wire.Request {
	if req.Commit == nil || len(lost) == 0 {
		return req
	}
	return &wire.Request{Group: req.Group, Commit: &wire.Commit{Tx: req.Commit.Tx, Lost: lost}}
}

// call waits out overload for a while. Another site would only pass the load on
// to the same leader, from further away.
func (r *Router) call(ctx context.Context, to Service, req *wire.Request) (*wire.Reply, error) {
	pause := Backoff{Bound: 20 * time.Millisecond, Max: r.peers.timeout / 2}
	for tries := 1; ; tries++ {
		reply, err := r.peers.Call(ctx, to, req)
		if err == nil || wire.CodeOf(err) != wire.Overloaded || tries == 10 || pause.Wait(ctx) != nil {
			return reply, err
		}
	}
}

func (r *Router) askMembers(from Service) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.asking {
		return
	}
	r.asking = true
	go func() {
		reply, err := r.peers.Call(r.life, from, &wire.Request{Hello: &wire.Hello{}})
		r.update(func() {
			if r.asking = false; err == nil && reply.Site.Members.Epoch > r.members.Epoch {
				r.members = reply.Site.Members
				r.peers.Meet(r.members)
				for _, peer := range reply.Site.Peers {
					r.distances[peer.Site] = peer.RTT
				}
			}
		})
	}()
}
