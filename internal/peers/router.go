package peers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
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
	peers    *Peers
	health   *Health
	greeter  *greeter
	route    atomic.Pointer[route]
	timeouts timeouts

	mu      sync.Mutex // taken before the health's
	members txlog.Membership
	// distances are those that a service measured from this site, for the
	// sites that the client has had no reason to talk to.
	distances map[string]time.Duration
}

// NewRouter returns a router that is idle until it is used. life bounds the
// requests that it makes on its own.
func NewRouter(life context.Context, p *Peers) *Router {
	r := &Router{peers: p, distances: map[string]time.Duration{}}
	r.health = &Health{peers: p, life: life, changed: r.Reload, services: map[Service]condition{}}
	r.greeter = newGreeter(life, p, r.learnMembers)
	r.plan()
	return r
}

// Health returns what the router knows of the services, for a proposer to share.
func (r *Router) Health() *Health { return r.health }

// Do tries each service at most once, and returns the first reply or the first
// error that another service would repeat.
func (r *Router) Do(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
	result := r.DoVia(ctx, Service{}, req)
	return result.Reply, result.Err
}

// DoVia is [Router.Do] for requests that should stay with one service, which goes
// first unless it has failed. The result says who answered.
func (r *Router) DoVia(ctx context.Context, via Service, req *wire.Request) Result {
	result := r.try(ctx, via, req, nil)
	if f, ok := errors.AsType[failures](result.Err); ok {
		result.Err = r.explain(ctx, f)
	}
	return result
}

// try asks the best service that has not been tried, and the rest if that one
// fails or stalls.
func (r *Router) try(ctx context.Context, via Service, req *wire.Request, tried []Service) Result {
	route := r.currentRoute()
	to, ok := route.next(tried)
	if via != (Service{}) && !r.health.failed(via) {
		to = via
	}
	if !ok || ctx.Err() != nil {
		return Result{Err: failures{}}
	}
	start, silenceLimit := time.Now(), r.health.silenceLimit(ctx)
	stalled := func() bool {
		if time.Since(start) >= r.peers.timeout {
			r.health.probeSite(to.Site)
		}
		return r.health.failIfSilent(to, silenceLimit) || r.health.failed(to)
	}
	errand := errand{to.Site, req.Group, taskOf(req)}
	every, asked := silenceLimit, []Service{to}
	if r.timeouts.tooMany(errand) {
		// The site's other services share its store.
		every = headStart
		asked = r.peers.allServices(to.Site)
		stalled = func() bool { return true }
	}
	rest := startHedge(ctx, every, stalled, func(ctx context.Context) Result {
		mark.Failover.Hit()
		return r.try(ctx, Service{}, req, slices.Concat(tried, asked))
	})
	defer rest.stop()

	reply, err := r.call(rest.ctx, to, withLost(req, route.lost))
	switch {
	case err == nil:
		r.timeouts.answered(errand, reply)
		if time.Since(start) >= silenceLimit {
			r.health.answeredLate(to)
		}
		if reply.Epoch > r.route.Load().epoch {
			r.greeter.refresh(to)
		}
		return Result{From: to, Reply: reply}
	case rest.ctx.Err() != nil:
		r.health.probeSite(to.Site)
		if errors.Is(ctx.Err(), context.DeadlineExceeded) && wire.CodeOf(err) != wire.Overloaded {
			r.timeouts.add(errand)
		}
		err = fmt.Errorf("no answer from site %s at %s", to.Site, cmp.Or(to.Addr, "this process"))
	case wire.CodeOf(err) != wire.Unavailable, errors.Is(err, transport.ErrClosed):
		return Result{From: to, Err: err}
	default:
		if isRefusal(err) {
			// It may have been removed, and know its successors.
			r.greeter.refresh(to)
		}
		if time.Since(start) >= r.peers.timeout {
			// Its next probe may pass, and bring the caller back to the same wait.
			r.timeouts.add(errand)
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
	switch {
	case len(lost) == 0:
	case req.Commit != nil:
		commit := *req.Commit
		commit.Lost = lost
		return &wire.Request{Group: req.Group, Commit: &commit}
	case req.Across != nil:
		across := *req.Across
		across.Lost = lost
		return &wire.Request{Across: &across}
	}
	return req
}

// call waits out overload for a while. Another site would only pass the load on
// to the same leader, from further away.
func (r *Router) call(ctx context.Context, to Service, req *wire.Request) (*wire.Reply, error) {
	pause := Backoff{Bound: 20 * time.Millisecond, Max: r.peers.timeout / 2}
	for tries := 1; ; tries++ {
		reply, err := r.callOnce(ctx, to, req)
		if err == nil || wire.CodeOf(err) != wire.Overloaded || tries == 10 || pause.Wait(ctx) != nil {
			return reply, err
		}
	}
}

// callOnce lets no answer count that came from another cluster.
func (r *Router) callOnce(ctx context.Context, to Service, req *wire.Request) (*wire.Reply, error) {
	if err := r.greeter.before(ctx, to, req); err != nil {
		return nil, err
	}
	reply, err := r.peers.Call(ctx, to, req)
	if err == nil || wire.CodeOf(err) == wire.TooOld || wire.CodeOf(err) == wire.Invalid {
		if err := r.greeter.verify(ctx, to); err != nil {
			return nil, err
		}
	}
	return reply, err
}

// learnMembers takes in a newer membership.
func (r *Router) learnMembers(site *wire.Site) {
	r.update(func() {
		if site.Members.Epoch <= r.members.Epoch {
			return
		}
		r.members = site.Members
		r.peers.Meet(r.members)
		for _, peer := range site.Peers {
			r.distances[peer.Site] = peer.RTT
		}
	})
}
