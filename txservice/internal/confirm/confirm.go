// Package confirm makes reads strictly serializable, without a leader or a clock.
//
// A commit ends only once a majority has voted for it and for all before it. So a
// majority that is asked afterwards, for the highest position that each has voted on
// or decided, names one at least as high. Once the log is settled up to there, the
// tip includes every commit that had ended before the question.
//
//   - Whoever waits for a round asked before it began. A later caller joins the next.
//   - A round counts only if the members were the same from its start to its end.
package confirm

import (
	"context"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// maxRounds is how many rounds a group runs at once. Those who ask meanwhile share
// the next.
const maxRounds = 8

// Log is the group's decided log.
type Log interface {
	Tip() txlog.Chain
	AwaitDecidedUnless(ctx context.Context, p txlog.Position, stop <-chan struct{}) (bool, error)
	DecidedWithin(ctx context.Context, p txlog.Position, limit time.Duration) bool
}

// Settler brings the log up to what a majority has seen.
type Settler interface {
	// AskHighest returns the highest position that any of a majority has voted on or decided.
	AskHighest(context.Context, txlog.Membership) (txlog.Position, error)
	// StartSettling starts to get every position up to p decided.
	StartSettling(p txlog.Position)
}

// Confirmer runs one group's rounds of confirmation. It is safe for concurrent use.
type Confirmer struct {
	scope   *work.Scope
	log     Log
	settler Settler

	mu      sync.Mutex
	running int
	// next is the round that has not started.
	next *work.Future
}

// New returns a confirmer with no round under way.
func New(scope *work.Scope, log Log, settler Settler) Confirmer {
	return Confirmer{scope: scope, log: log, settler: settler}
}

// Confirm returns once the tip includes every commit that had ended before the
// call, wherever it was made.
func (c *Confirmer) Confirm(ctx context.Context) error { return c.joinRound().Wait(ctx) }

// AwaitClaimed waits for the tip to reach a position that a client says is decided.
// That is not taken on trust, or a wrong one would have the log padded up to it.
func (c *Confirmer) AwaitClaimed(ctx context.Context, p txlog.Position) error {
	// The decision is usually here, or on its way.
	if c.log.DecidedWithin(ctx, p, 20*time.Millisecond) {
		return nil
	}
	round := c.joinRound()
	if reached, err := c.log.AwaitDecidedUnless(ctx, p, round.Done()); reached || err != nil {
		return err
	}
	if tip := c.log.Tip().Position; round.Wait(ctx) == nil && tip < p {
		return wire.Errorf(wire.Invalid, "position %d lies beyond the end of the log, which is %d", p, tip)
	}
	// Without a majority, a single peer may still bring it.
	_, err := c.log.AwaitDecidedUnless(ctx, p, nil)
	return err
}

// Working reports whether a round is under way.
func (c *Confirmer) Working() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.running > 0
}

func (c *Confirmer) joinRound() *work.Future {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.next == nil {
		c.next = work.NewFuture()
		if c.running < maxRounds {
			c.running++
			c.scope.Go(c.runRounds)
		}
	}
	return c.next
}

func (c *Confirmer) runRounds() {
	for round := c.startRound(); round != nil; round = c.startRound() {
		round.Finish(c.confirmOnce(c.scope.LongDeadline()))
	}
}

// startRound returns nil to a goroutine that is no longer needed.
func (c *Confirmer) startRound() *work.Future {
	c.mu.Lock()
	defer c.mu.Unlock()
	round := c.next
	c.next = nil
	if round == nil {
		c.running--
	}
	return round
}

// confirmOnce settles the log up to a majority's highest position. The next was not
// chosen when they answered, provided that they are its members.
func (c *Confirmer) confirmOnce(ctx context.Context) error {
	for {
		members := c.log.Tip().Members
		highest, err := c.settler.AskHighest(ctx, members)
		if err != nil && c.log.Tip().Members.Epoch == members.Epoch {
			return err
		}
		c.settler.StartSettling(highest)
		if _, err := c.log.AwaitDecidedUnless(ctx, highest, nil); err != nil {
			return err
		}
		if c.log.Tip().Members.Epoch == members.Epoch {
			return nil
		}
	}
}
