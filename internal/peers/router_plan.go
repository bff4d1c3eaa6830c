package peers

import (
	"cmp"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// route is the order in which to try the services. It is immutable.
type route struct {
	order []Service
	epoch txlog.Epoch
	// lost lists the sites whose services have all failed.
	lost []string
	// failed lists the members' services that have failed, to be probed at probeAt.
	failed  []Service
	probeAt time.Time
}

// next returns the best service that has not been tried.
func (r *route) next(tried []Service) (Service, bool) {
	for _, s := range r.order {
		if !slices.Contains(tried, s) {
			return s, true
		}
	}
	return Service{}, false
}

// currentRoute also starts the probes that are due, so an idle client sends none.
func (r *Router) currentRoute() *route {
	route := r.route.Load()
	if len(route.failed) > 0 && time.Now().After(route.probeAt) {
		for _, s := range route.failed {
			r.health.probe(s)
		}
		r.Reload()
	}
	return route
}

// Reload plans anew after the peers' addresses or health have changed.
func (r *Router) Reload() { r.update(func() {}) }

func (r *Router) update(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
	r.plan()
}

func (r *Router) plan() {
	next := &route{epoch: r.members.Epoch, probeAt: time.Now().Add(r.peers.timeout / 4)}
	rank := map[Service]int64{}
	for _, site := range r.peers.Sites() {
		_, listed := r.members.Find(site)
		member := listed || r.members.Epoch == 0
		working := false
		for _, s := range r.peers.allServices(site) {
			failedAt := r.health.of(s).failedAt
			rank[s] = r.rank(s, member, failedAt)
			next.order = append(next.order, s)
			if failedAt.IsZero() {
				working = true
			} else if member {
				next.failed = append(next.failed, s)
			}
		}
		if !working {
			next.lost = append(next.lost, site)
		}
	}
	slices.SortStableFunc(next.order, func(a, b Service) int { return cmp.Compare(rank[a], rank[b]) })
	r.route.Store(next)
}

// rank puts this process first, then its site, then other members by distance,
// then former members, and last the failed, the least recent first.
func (r *Router) rank(s Service, member bool, failedAt time.Time) int64 {
	switch {
	case !failedAt.IsZero():
		return int64(time.Hour) + failedAt.UnixMilli()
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
