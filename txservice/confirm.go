package txservice

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// maxConfirming is how many rounds of confirmation a group runs at once. Those
// who ask meanwhile share the next.
const maxConfirming = 8

// confirmations is guarded by the group's lock.
type confirmations struct {
	confirming int
	// nextRound has not started, so whoever joins it asked before it did.
	nextRound *outcome
}

// confirm returns once the tip includes every commit that had ended before the
// call, wherever it was made.
func (g *group) confirm(ctx context.Context) error { return g.joinRound().wait(ctx) }

func (g *group) joinRound() *outcome {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.nextRound == nil {
		g.nextRound = newOutcome()
		if g.confirming < maxConfirming {
			g.confirming++
			g.svc.tasks.spawn(g.runRounds)
		}
	}
	return g.nextRound
}

func (g *group) runRounds() {
	for {
		g.mu.Lock()
		round := g.nextRound
		if g.nextRound = nil; round == nil {
			g.confirming--
			g.mu.Unlock()
			return
		}
		g.mu.Unlock()
		round.finish(g.confirmOnce(g.svc.patient.context()))
	}
}

// confirmOnce asks a majority for the highest position that each has voted on
// or decided, and settles the log up to there. The next position was not chosen
// when they answered, provided that they are its members, and a commit ends only
// once all positions up to its own are chosen.
func (g *group) confirmOnce(ctx context.Context) error {
	for {
		members := g.chain().Members
		highest, err := g.askHighest(ctx, members)
		if err != nil && g.chain().Members.Epoch == members.Epoch {
			return err
		}
		g.settle(highest)
		if err := g.awaitDecided(ctx, highest); err != nil {
			return err
		}
		if g.chain().Members.Epoch == members.Epoch {
			return nil
		}
	}
}

func (g *group) askHighest(ctx context.Context, members txlog.Membership) (highest txlog.Position, err error) {
	req := &wire.Request{Group: g.name, Progress: &wire.Progress{}}
	standings, err := g.askMajority(ctx, g.svc.voters(members), req, anyReply)
	for _, s := range standings {
		highest = max(highest, s.Highest)
		g.want(s.Decided)
	}
	return highest, err
}

func anyReply(*wire.Reply) bool { return true }

// askMajority returns the standings of the first majority that counts.
func (g *group) askMajority(ctx context.Context, members txlog.Membership, req *wire.Request, counts func(*wire.Reply) bool) ([]*wire.Standing, error) {
	results := g.svc.peers.Ask(ctx, members.Sites(), req)
	var standings []*wire.Standing
	var causes []string
	for len(standings) < members.Majority() {
		if len(members.Members)-len(causes) < members.Majority() {
			return nil, errors.New("no majority of sites answers: " + strings.Join(causes, "; "))
		}
		select {
		case r := <-results:
			switch {
			case r.Err != nil:
				causes = append(causes, r.Err.Error())
			case r.Reply.Standing.Voter.Site != r.From.Site || !members.Has(r.Reply.Standing.Voter):
				causes = append(causes, fmt.Sprintf("site %s does not vote until it is rebuilt", r.From.Site))
			case !counts(r.Reply):
				causes = append(causes, fmt.Sprintf("site %s is at position %d", r.From.Site, r.Reply.Standing.Floor))
			default:
				standings = append(standings, r.Reply.Standing)
			}
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return standings, nil
}

// reach waits for the tip to get to a position that a client says is decided.
// That is not taken on trust, or a wrong one would have the log padded up to it.
func (g *group) reach(ctx context.Context, p txlog.Position) error {
	g.mu.Lock()
	reached := g.tip.Position >= p
	g.mu.Unlock()
	// The decision is usually on its way already.
	if reached || g.decidedWithin(ctx, p, 20*time.Millisecond) {
		return nil
	}
	round := g.joinRound()
	if reached, err := g.await(ctx, &g.tip, &g.decisions, p, round.done); reached || err != nil {
		return err
	}
	if tip := g.chain().Position; round.err == nil && tip < p {
		return wire.Errorf(wire.Invalid, "position %d lies beyond the end of the log, which is %d", p, tip)
	}
	// Without a majority, a single peer may still bring it.
	return g.awaitDecided(ctx, p)
}
