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
	peers *Peers
	// life bounds the requests that the router makes on its own.
	life  context.Context
	route atomic.Pointer[route]

	mu      sync.Mutex
	members txlog.Membership
	failed  map[Service]*failure
	// distances are those that a service measured from this site, for the
	// sites that the client has had no reason to talk to.
	distances map[string]time.Duration
	asking    bool // for the membership
}

// route is the order in which to try the services. It is immutable.
type route struct {
	order []Service
	epoch txlog.Epoch
	// lost lists the sites whose services have all failed.
	lost []string
	// probeAt is when to try the failed services again, if there are any.
	probeAt time.Time
}

type failure struct {
	at      time.Time
	probing bool
}

// NewRouter returns a router that is idle until it is used.
func NewRouter(life context.Context, p *Peers) *Router {
	r := &Router{peers: p, life: life, failed: map[Service]*failure{}, distances: map[string]time.Duration{}}
	r.plan()
	return r
}

// Do tries each service at most once, and returns the first reply or the first
// error that another service would repeat.
func (r *Router) Do(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
	var tried []Service
	var causes []string
	for {
		route := r.route.Load()
		if !route.probeAt.IsZero() && time.Now().After(route.probeAt) {
			r.probe()
		}
		i := slices.IndexFunc(route.order, func(s Service) bool { return !slices.Contains(tried, s) })
		if i < 0 {
			return nil, errors.New(strings.Join(causes, "; "))
		}
		to := route.order[i]
		reply, err := r.call(ctx, to, withLost(req, route.lost))
		switch {
		case err == nil:
			if reply.Epoch > route.epoch {
				r.askMembers(to)
			}
			return reply, nil
		case ctx.Err() != nil && len(causes) > 0:
			return nil, fmt.Errorf("%s; %w", strings.Join(causes, "; "), ctx.Err())
		case ctx.Err() != nil:
			return nil, fmt.Errorf("no answer from site %s at %s: %w", to.Site, to.Addr, ctx.Err())
		case wire.CodeOf(err) != wire.Unavailable, errors.Is(err, transport.ErrClosed):
			return nil, err
		}
		if _, refused := errors.AsType[*wire.Error](err); refused {
			// It may have been removed, and know its successors.
			r.askMembers(to)
		}
		mark.Failover.Hit()
		tried, causes = append(tried, to), append(causes, err.Error())
		r.update(func() {
			if r.failed[to] == nil {
				r.failed[to] = &failure{}
			}
			r.failed[to].at = time.Now()
		})
	}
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

// probe sends each failed service a scan, which it passes only if it serves
// clients and its store answers.
func (r *Router) probe() {
	r.update(func() {
		for service, f := range r.failed {
			if f.probing || time.Since(f.at) < r.peers.timeout/2 {
				continue
			}
			f.probing = true
			go func() {
				_, err := r.peers.Call(r.life, service, wire.NewProbe())
				r.update(func() {
					if f.at, f.probing = time.Now(), false; err == nil {
						delete(r.failed, service)
					}
				})
			}()
		}
	})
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

// Reload plans anew after the peers' addresses have changed.
func (r *Router) Reload() { r.update(func() {}) }

func (r *Router) update(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
	r.plan()
}

func (r *Router) plan() {
	p, next := r.peers, &route{epoch: r.members.Epoch}
	rank := map[Service]int64{}
	for _, site := range p.Sites() {
		services := p.Services(site)
		if p.local != nil && site == p.self.Site && !slices.Contains(services, p.self) {
			services = append(services, p.self)
		}
		_, member := r.members.Find(site)
		working := false
		for _, s := range services {
			rank[s] = r.rank(s, member || r.members.Epoch == 0)
			working = working || r.failed[s] == nil
		}
		if !working {
			next.lost = append(next.lost, site)
		}
		next.order = append(next.order, services...)
	}
	slices.SortStableFunc(next.order, func(a, b Service) int { return cmp.Compare(rank[a], rank[b]) })
	if len(r.failed) > 0 {
		next.probeAt = time.Now().Add(p.timeout / 4)
	}
	r.route.Store(next)
}

// rank puts this process first, then its site, then other members by distance,
// then former members, and last the failed, the least recent first.
func (r *Router) rank(s Service, member bool) int64 {
	switch {
	case r.failed[s] != nil:
		return int64(time.Hour) + r.failed[s].at.UnixMilli()
	case !member:
		return int64(time.Hour)
	case r.peers.isLocal(s):
		return -2
	case s.Site == r.peers.self.Site:
		return -1
	}
	if rtt, ok := r.peers.RTT(s); ok {
		return int64(rtt)
	}
	return int64(cmp.Or(r.distances[s.Site], time.Minute))
}
