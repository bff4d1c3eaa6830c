// Package catchup brings a site's log of one group up to the others'.
//
// A [Catcher] has two goals: positions that are decided elsewhere, and positions
// that have a vote somewhere and may never be finished by their proposer. It tries
// the cheapest way first. It waits for the news, has the [Puller] fetch the log, or
// a snapshot where that has been collected, and last gets positions decided itself.
//
//   - A goal is a claim. The log is padded only up to a position at which some
//     member has voted.
//   - A fetched entry must extend this site's digest, so two logs that differ are
//     never spliced.
//   - Work that is cut short resumes where it stopped, and groups take turns.
package catchup

import (
	"context"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// reorderGrace is how long a decision may trail the news of it before the site
// goes to fetch it.
const reorderGrace = 15 * time.Millisecond

// Progress is how far the group's log has got here.
type Progress interface {
	Tip() txlog.Chain
	Status() driver.Status
	AwaitDecided(context.Context, txlog.Position) error
	DecidedWithin(ctx context.Context, p txlog.Position, limit time.Duration) bool
}

// Fetcher moves the tip with what other sites have decided, as a [Puller] does.
type Fetcher interface {
	Pull() (moved bool, err error)
}

// Finisher moves the tip where no site has decided.
type Finisher interface {
	// FinishNext gets the position after the tip decided. If that took a no-op
	// through a leader, it returns the no-op's position.
	FinishNext(context.Context) (txlog.Position, error)
}

// Catcher works towards one group's goals. It is safe for concurrent use.
type Catcher struct {
	shared   *Shared
	group    txlog.Group
	log      Progress
	fetcher  Fetcher
	finisher Finisher
	worker   work.Worker

	mu    sync.Mutex
	goals goals
	// stuckSince is when the site's own votes were first seen to be stuck.
	stuckSince time.Time
}

// goals says how far the tip has to get.
type goals struct {
	// decided is known to be decided somewhere.
	decided txlog.Position
	// voted has a vote somewhere, and may need finishing.
	voted txlog.Position
	// padded is the last no-op that was committed in order to settle positions.
	padded txlog.Position
}

func (g goals) metBy(tip txlog.Position) bool { return tip >= max(g.decided, g.voted) }

// NewCatcher returns a catcher with no goals.
func NewCatcher(shared *Shared, group txlog.Group, log Progress, fetcher Fetcher, finisher Finisher) Catcher {
	return Catcher{shared: shared, group: group, log: log, fetcher: fetcher, finisher: finisher}
}

// StartCatchUp starts to catch up with a position that another service knows decided.
func (c *Catcher) StartCatchUp(p txlog.Position) {
	if p <= c.log.Status().Decided {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if p > c.goals.decided {
		c.goals.decided = p
		c.pursueSoon()
	}
}

// CatchUp is [Catcher.StartCatchUp], and waits for the tip to get there.
func (c *Catcher) CatchUp(ctx context.Context, p txlog.Position) error {
	c.StartCatchUp(p)
	return c.log.AwaitDecided(ctx, p)
}

// StartSettling starts to get every position up to p decided, one way or another.
// Some site must have voted at p.
func (c *Catcher) StartSettling(p txlog.Position) {
	if p <= c.log.Status().Decided {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.goals.voted = max(c.goals.voted, p)
	c.pursueSoon()
}

// AskHighest asks a majority for the highest position that any of them has voted
// on or decided, and starts to catch up with what they have decided.
func (c *Catcher) AskHighest(ctx context.Context, members txlog.Membership) (highest txlog.Position, err error) {
	req := &wire.Request{Group: c.group, Progress: &wire.Progress{}}
	standings, err := c.shared.Peers.Standings(ctx, c.shared.Voters(members), req, nil)
	for _, s := range standings {
		highest = max(highest, s.Highest)
		c.StartCatchUp(s.Decided)
	}
	return highest, err
}

// Behind reports whether the site is out of touch, or stuck in catching up.
func (c *Catcher) Behind() bool {
	if !c.shared.Contact.InTouch() {
		return true
	}
	wanted := c.currentGoals().decided
	status := c.log.Status()
	return wanted > status.Decided && time.Since(status.MovedAt) > c.shared.Scope.Timeout()/4
}

// Tick is given the highest position that the site has voted on, and settles the log
// up to there once the tip has stood still below it for a timeout. It also takes up
// a catch-up that failed.
func (c *Catcher) Tick(highest txlog.Position) {
	status := c.log.Status()
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case highest <= status.Decided:
		c.stuckSince = time.Time{}
	case c.stuckSince.IsZero() || status.MovedAt.After(c.stuckSince):
		c.stuckSince = time.Now()
	case time.Since(c.stuckSince) > c.shared.Scope.Timeout():
		c.goals.voted = max(c.goals.voted, highest)
	}
	if !c.goals.metBy(status.Decided) {
		c.pursueSoon()
	}
}

// GoalsMetBy reports whether a tip leaves nothing to catch up with or to settle.
func (c *Catcher) GoalsMetBy(tip txlog.Position) bool { return c.currentGoals().metBy(tip) }

// Working reports whether the catcher's worker runs.
func (c *Catcher) Working() bool { return c.worker.Working() }

func (c *Catcher) currentGoals() goals {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.goals
}

func (c *Catcher) pursueSoon() { c.worker.Kick(c.shared.Scope, c.pursueGoals) }

// pursueGoals first leaves the work to whoever is at it, then fetches what other
// sites have decided, and last finishes positions itself.
func (c *Catcher) pursueGoals() {
	scope := c.shared.Scope
	stalled, eager := time.Now(), false
	var pause peers.Backoff
	for !scope.Stopped() {
		goals, chain := c.currentGoals(), c.log.Tip()
		tip := chain.Position
		if goals.metBy(tip) {
			return
		}
		round, grace := c.shared.Peers.Farthest(chain.Members.Sites())+reorderGrace, reorderGrace
		if tip >= goals.decided {
			grace = 3 * round / 2
		}
		var cutShort, err error
		moved := !eager && c.log.DecidedWithin(scope.Life(), tip+1, grace)
		if !moved {
			moved, cutShort = c.fetcher.Pull()
		}
		// If a site has the position, another source or try is what it takes. One no-op
		// makes the other sites learn it, and more would only pad the log.
		tryAgain := cutShort != nil && (time.Since(stalled) < 2*scope.Timeout() || goals.padded > tip)
		switch {
		case moved:
			stalled = time.Now()
			eager = false
			pause = peers.Backoff{}
		case tryAgain:
			pause = peers.Backoff{Bound: max(pause.Bound, reorderGrace), Max: scope.Timeout() / 2}
			err = pause.Wait(scope.Life())
		case time.Since(stalled) < 3*round:
			// Whoever is at it gets a little longer.
		case tip >= goals.voted:
			err = c.checkClaim(scope.ShortDeadline(), chain.Members, goals.decided)
		default:
			eager = true
			err = c.finishNext(scope.LongDeadline())
		}
		if err != nil {
			scope.GroupLogger(c.group).WithError(err).Debug("cannot finish an open position yet")
			return
		}
	}
}

// checkClaim checks a position that is said to be decided, and that no site will
// send. If it was chosen, a majority shows a vote; without one, it is no goal.
func (c *Catcher) checkClaim(ctx context.Context, members txlog.Membership, claimed txlog.Position) error {
	highest, err := c.AskHighest(ctx, members)
	if err != nil {
		return err
	}
	tip := c.log.Tip()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.goals.voted = max(c.goals.voted, highest)
	if c.goals.decided == claimed && highest <= tip.Position && tip.Members.Epoch == members.Epoch {
		c.goals.decided = 0
	}
	return nil
}

func (c *Catcher) finishNext(ctx context.Context) error {
	mark.Orphan.Hit()
	padded, err := c.finisher.FinishNext(ctx)
	c.mu.Lock()
	c.goals.padded = max(c.goals.padded, padded)
	c.mu.Unlock()
	c.StartCatchUp(padded)
	return err
}
