package group

import (
	"context"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// TryAlone lets this site decide without the other of the group's two members, if
// that one's store is gone.
func (g *Group) TryAlone(ctx context.Context) { g.shared.quorum.TryAlone(ctx, g.driver.Tip().Members) }

// Migrate moves the group to new members. It returns once a majority of them holds
// the log durably up to where they took over, after which the old are not needed.
func (g *Group) Migrate(ctx context.Context, to txlog.Membership, alone bool) error {
	for g.driver.Tip().Members.Epoch < to.Epoch {
		if alone {
			g.TryAlone(ctx)
		}
		// This goes through a leader, which pads the window with no-ops.
		tx := g.committer.NewTx()
		tx.Sites = &to
		if err := g.committer.CommitOwnByLeader(ctx, tx); err != nil {
			return err
		}
		// If the term ends halfway, the next round brings in another.
		if at := g.driver.Tip().PendingAt; at != 0 {
			g.driver.DecidedWithin(ctx, at-1, g.shared.Scope.Timeout()/2)
		}
		mark.SiteChange.Hit()
	}
	return g.awaitMajorityHolds(ctx, g.driver.Tip())
}

func (g *Group) awaitMajorityHolds(ctx context.Context, prefix txlog.Chain) error {
	req := &wire.Request{Group: g.name, Progress: &wire.Progress{Want: prefix.Position}}
	holds := func(r *wire.Reply) bool { return r.Standing.Floor >= prefix.Position }
	pause := peers.Backoff{Bound: 20 * time.Millisecond, Max: g.shared.Scope.Timeout() / 4}
	for {
		_, err := g.shared.Peers.Standings(ctx, prefix.Members, req, holds)
		if err == nil {
			return nil
		}
		if pause.Wait(ctx) != nil {
			return fmt.Errorf("the new sites do not hold the log yet: %w", err)
		}
	}
}
