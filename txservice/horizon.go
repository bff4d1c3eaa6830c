package txservice

import (
	"context"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// One service, the keeper, raises a group's horizon: the leader, or else the first
// of the first site. Every other member's does so once the horizon is overdue, each
// a little later than the last. So nobody has to know why the keeper does not, and
// no site is waited for: one that falls behind the horizon takes a snapshot.

// horizonRank is 0 for the keeper, and orders the others. It needs g.mu.
func (g *group) horizonRank() int {
	s, sites := g.svc, g.tip.Members.Sites()
	var keeper peers.Service
	if slices.Contains(sites, g.lead.Site) {
		keeper = s.leaderOf(g.lead)
	} else if services := s.peers.Services(sites[0]); len(services) > 0 {
		keeper = services[0]
	}
	if keeper == s.self {
		return 0
	}
	return 1 + slices.Index(sites, s.self.Site)
}

// horizonDue reports whether this service should raise the horizon now. It needs
// g.mu.
func (g *group) horizonDue(history time.Duration) bool {
	if g.tip.Horizon >= g.tip.Written || !g.tip.Members.Has(g.svc.site.voter()) || g.unfit() != nil {
		return false
	}
	rank, age := g.horizonRank(), history
	if rank > 0 {
		age += time.Duration(rank+1) * (history/passesPerHistory + g.svc.timeout)
	}
	low, high, known := g.timeline.around(time.Now().Add(-age), g.tip.Position)
	// What came before the service started is left to the other sites to date, or to
	// time. Only a lone site falls back on clocks, lest it never run for long enough.
	lone := len(g.tip.Members.Members) == 1
	return low > g.tip.Horizon || lone && !known && high > g.tip.Horizon
}

// raiseHorizon moves the horizon to an entry that is older than keep, and with
// exact set to the last such.
func (g *group) raiseHorizon(ctx context.Context, keep time.Duration, exact bool) error {
	g.mu.Lock()
	chain := g.tip
	horizon, high, known := g.timeline.around(time.Now().Add(-keep), chain.Position)
	g.mu.Unlock()
	if chain.Horizon >= chain.Written {
		return nil
	}
	switch {
	case keep <= 0:
		horizon = chain.Position
	case exact || !known:
		after := max(horizon, chain.Horizon, g.bounds.Load().Collected)
		last, err := g.lastOlderThan(ctx, keep, after, high)
		if err != nil {
			return internally(err)
		}
		if last > after {
			horizon = last
		}
	}
	if horizon <= chain.Horizon {
		return nil
	}
	tx := g.newTx()
	tx.Horizon = horizon
	return tx.submit(ctx)
}

// lastOlderThan searches the positions above low and up to high by the times that
// their proposers gave them. It returns low if none is old enough.
func (g *group) lastOlderThan(ctx context.Context, age time.Duration, low, high txlog.Position) (txlog.Position, error) {
	cutoff := g.svc.peers.WallClock().Add(-age).UnixMilli()
	for low < high {
		middle := high - (high-low)/2
		entries, err := g.entries(ctx, middle, 1)
		if err != nil {
			return 0, err
		}
		if entries[0].Value.Entry().Time <= cutoff {
			low = middle
		} else {
			high = middle - 1
		}
	}
	return low, nil
}
