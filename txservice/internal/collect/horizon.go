package collect

import (
	"context"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// One service, the keeper, raises a group's horizon: the leader, or else the first
// of the first site. Every other member's does so once the horizon is overdue, each
// a little later than the last. So nobody has to know why the keeper does not.

// dueAge is how old an entry must be before this service raises the horizon to it.
func (c *Collector) dueAge(members txlog.Membership, history time.Duration) time.Duration {
	if rank := c.shared.Peers.Rank(members, c.parts.Replica.Lead()); rank > 0 {
		return history + time.Duration(rank+1)*(history/passesPerHistory+c.shared.Scope.Timeout())
	}
	return history
}

func (c *Collector) hasHorizonToRaise(tip txlog.Chain) bool {
	return tip.Horizon < tip.Written && tip.Members.Has(c.shared.Voter())
}

// horizonDue reports whether this service should raise the horizon now. It needs
// the lock.
func (c *Collector) horizonDue(history time.Duration) bool {
	tip := c.parts.Replica.Tip()
	if !c.hasHorizonToRaise(tip) || c.parts.Replica.Unfit() != nil {
		return false
	}
	low, high, known := c.timeline.around(time.Now().Add(-c.dueAge(tip.Members, history)), tip.Position)
	// What came before the service started is left to the other sites to date, or to
	// time. Only a lone site falls back on clocks, lest it never run for long enough.
	lone := len(tip.Members.Members) == 1
	return low > tip.Horizon || lone && !known && high > tip.Horizon
}

// raiseHorizon moves the horizon to an entry that is older than keep, and with
// exact set to the last such.
func (c *Collector) raiseHorizon(ctx context.Context, keep time.Duration, exact bool) error {
	c.mu.Lock()
	tip := c.parts.Replica.Tip()
	horizon, high, known := c.timeline.around(time.Now().Add(-keep), tip.Position)
	c.mu.Unlock()
	if tip.Horizon >= tip.Written {
		return nil
	}
	switch {
	case keep <= 0:
		horizon = tip.Position
	case exact || !known:
		after := max(horizon, tip.Horizon, c.parts.Bounds.Bounds().Collected)
		last, err := c.lastOlderThan(ctx, keep, after, high)
		if err != nil {
			return wire.AsUnavailable(err)
		}
		if last > after {
			horizon = last
		}
	}
	if horizon <= tip.Horizon {
		return nil
	}
	tx := c.parts.Committer.NewTx()
	tx.Horizon = horizon
	return c.parts.Committer.CommitOwn(ctx, tx)
}

// lastOlderThan searches the positions above low and up to high by the times that
// their proposers gave them. It returns low if none is old enough.
func (c *Collector) lastOlderThan(ctx context.Context, age time.Duration, low, high txlog.Position) (txlog.Position, error) {
	cutoff := c.shared.Peers.WallClock().Add(-age).UnixMilli()
	for low < high {
		middle := high - (high-low)/2
		entries, err := c.parts.Log.Entries(ctx, middle, 1)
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
