package txservice

import (
	"context"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// reorderGrace is how long a decision may trail the news of it before the site
// goes to fetch it.
const reorderGrace = 15 * time.Millisecond

// goals says how far the tip has to get. It is guarded by the group's lock.
type goals struct {
	// wanted is known to be decided somewhere.
	wanted txlog.Position
	// unsettled has a vote somewhere, and may need finishing.
	unsettled txlog.Position
	// padded is the last no-op that was committed in order to settle positions.
	padded txlog.Position
	// openSince is when the site's own votes were first seen to be stuck.
	openSince time.Time
}

// want starts to catch up with a position that another service knows decided.
func (g *group) want(p txlog.Position) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.wantLocked(p)
}

func (g *group) wantLocked(p txlog.Position) {
	if p > g.tip.Position && p > g.wanted {
		g.wanted = p
		g.catcher.kick()
	}
}

// obtain waits for the tip to reach a position that another service knows decided.
func (g *group) obtain(ctx context.Context, p txlog.Position) error {
	g.want(p)
	return g.awaitDecided(ctx, p)
}

// settle starts to get every position up to p decided, one way or another.
func (g *group) settle(p txlog.Position) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if p > g.tip.Position {
		g.unsettled = max(g.unsettled, p)
		g.catcher.kick()
	}
}

// behind reports whether the site is out of touch, or stuck in catching up.
func (g *group) behind() bool {
	if !g.svc.gossip.inTouch() {
		return true
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.wanted > g.tip.Position && time.Since(g.movedAt) > g.svc.timeout/4
}

// findOrphans settles votes that nobody has finished for a timeout, and takes
// up a catch-up that failed. It needs g.mu.
func (g *group) findOrphans() {
	switch {
	case g.voted <= g.tip.Position:
		g.openSince = time.Time{}
	case g.openSince.IsZero() || g.movedAt.After(g.openSince):
		g.openSince = time.Now()
	case time.Since(g.openSince) > g.svc.timeout:
		g.unsettled = max(g.unsettled, g.voted)
	}
	if max(g.wanted, g.unsettled) > g.tip.Position {
		g.catcher.kick()
	}
}

// catchUp works towards the goals. It first leaves the work to whoever is at it,
// then fetches what other sites have decided, and last finishes positions itself.
func (g *group) catchUp() {
	s := g.svc
	stalled, eager := time.Now(), false
	var pause peers.Backoff
	for s.life.Err() == nil {
		g.mu.Lock()
		tip, goals, members := g.tip.Position, g.goals, g.tip.Members
		g.mu.Unlock()
		if tip >= max(goals.wanted, goals.unsettled) {
			return
		}
		round, grace := s.farthest(members.Sites())+reorderGrace, reorderGrace
		if tip >= goals.wanted {
			grace = 3 * round / 2
		}
		var cutShort, err error
		moved := !eager && g.decidedWithin(s.life, tip+1, grace)
		if !moved {
			moved, cutShort = g.pull()
		}
		// If a site has the position, another source or try is what it takes. One no-op
		// makes the other sites learn it, and more would only pad the log.
		tryAgain := cutShort != nil && (time.Since(stalled) < 2*s.timeout || goals.padded > tip)
		switch {
		case moved:
			stalled, eager, pause = time.Now(), false, peers.Backoff{}
		case tryAgain:
			pause.Bound, pause.Max = max(pause.Bound, reorderGrace), s.timeout/2
			err = pause.Wait(s.life)
		case time.Since(stalled) < 3*round:
			// Whoever is at it gets a little longer.
		case tip >= goals.unsettled:
			err = g.doubtWanted(s.quick.context(), members, goals.wanted)
		default:
			eager, err = true, g.finishNext(s.patient.context())
		}
		if err != nil {
			g.logger().WithError(err).Debug("cannot finish an open position yet")
			return
		}
	}
}

// doubtWanted checks a position that no site will send. If it was chosen, a
// majority shows a vote; without one, the log must not be padded up to it.
func (g *group) doubtWanted(ctx context.Context, members txlog.Membership, wanted txlog.Position) error {
	highest, err := g.askHighest(ctx, members)
	if err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.unsettled = max(g.unsettled, highest); g.wanted == wanted && highest <= g.tip.Position && g.tip.Members.Epoch == members.Epoch {
		g.wanted = 0
	}
	return nil
}

// finishNext gets the position after the tip decided: with the value that it may
// already have, or else with a no-op.
func (g *group) finishNext(ctx context.Context) error {
	mark.Orphan.Hit()
	if !g.hasLeader() {
		return g.decide(ctx, g.chain(), nil)
	}
	verdict, err := g.commit(ctx, &wire.Commit{Tx: g.newTx().Tx})
	g.mu.Lock()
	defer g.mu.Unlock()
	g.padded = max(g.padded, verdict.Position)
	g.wantLocked(verdict.Position)
	return err
}

// farthest returns the longest round trip to any of the sites that is up.
func (s *Service) farthest(sites []string) time.Duration {
	var farthest time.Duration
	for _, site := range sites {
		if site != s.self.Site && !s.peers.Down(site) {
			farthest = max(farthest, s.peers.Distance(site))
		}
	}
	return min(farthest, s.timeout/4)
}
