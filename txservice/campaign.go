package txservice

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/proposer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

var errOutbid = errors.New("another proposer has a higher ballot")

// startCampaign tries to take the lead after a delay, unless a try is under
// way. It needs g.mu.
func (g *group) startCampaign(why motive, delay time.Duration) *outcome {
	if g.campaign == nil {
		campaign, rival := newOutcome(), g.lead
		g.campaign = campaign
		g.svc.tasks.spawn(func() {
			err := peers.Sleep(g.svc.life, delay)
			if err == nil && why != unopposed && g.knownLead() == rival {
				err = g.preVote(g.svc.patient.context(), why, rival)
			}
			// A lead that appeared meanwhile gets its chance first.
			if err == nil && g.knownLead() == rival {
				err = g.runCampaign(g.svc.patient.context())
			}
			g.mu.Lock()
			g.campaign = nil
			g.mu.Unlock()
			campaign.finish(err)
		})
	}
	return g.campaign
}

// runCampaign asks a majority for a promise at all later positions, learns the
// log up to the highest floor among them, and starts a term that first proposes
// again whatever may have been chosen beyond.
func (g *group) runCampaign(ctx context.Context) error {
	s := g.svc
	g.mu.Lock()
	members := g.tip.Members
	g.highest = g.highest.Max(g.lead.Ballot).Next(rand.Uint64())
	lead := paxos.Lead{Ballot: g.highest, Site: s.self.Site, Address: s.self.Addr}
	g.mu.Unlock()

	voters := s.voters(members)
	promises, values, err := g.gatherPromises(ctx, voters, &wire.Prepare{Epoch: members.Epoch, Lead: lead, Alone: s.alone(members)})
	if err != nil {
		return err
	}
	for g.chain().Position < promises.Floor() {
		if moved, _ := g.pull(); !moved { // it logs the cause
			return fmt.Errorf("cannot learn the log up to position %d", promises.Floor())
		}
	}
	start := g.chain().Position
	adopted, err := g.adopt(ctx, promises, start, values)
	if err != nil {
		return err
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	// The promises say nothing of positions that other members choose.
	if g.hearLead(lead); g.lead != lead || g.tip.Members.Epoch != members.Epoch {
		return errOutbid
	}
	g.term = newTerm(g, lead, voters, adopted[min(int(g.tip.Position-start), len(adopted)):])
	mark.Takeover.Hit()
	s.counters.terms.Add(1)
	g.logger().Debugf("leading from position %d", g.tip.Position+1)
	return nil
}

func (g *group) gatherPromises(ctx context.Context, voters txlog.Membership, req *wire.Prepare) (*paxos.Tally, []txlog.Value, error) {
	tally := paxos.NewTally(voters, req.Lead.Ballot)
	results := g.svc.peers.Ask(ctx, voters.Sites(), &wire.Request{Group: g.name, Prepare: req})
	var values []txlog.Value
	var causes []string
	for !tally.Won() {
		if tally.Lost() {
			return nil, nil, errors.New("no majority of sites answers: " + strings.Join(causes, "; "))
		}
		var r peers.Result
		select {
		case r = <-results:
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		}
		if r.Err != nil {
			tally.Add(r.From.Site, paxos.Answer{})
			causes = append(causes, r.Err.Error())
			continue
		}
		answer := r.Reply.Answer
		tally.Add(r.From.Site, *answer)
		values = append(values, r.Reply.Values...)
		switch answer.Result {
		case paxos.Outbid:
			g.mu.Lock()
			g.hearRefusal(answer)
			g.mu.Unlock()
			return nil, nil, errOutbid
		case paxos.Stranger:
			// One of the two has missed a change of sites.
			g.want(answer.Floor)
			causes = append(causes, fmt.Sprintf("site %s does not vote in epoch %d", r.From.Site, req.Epoch))
		}
	}
	return tally, values, nil
}

// hearRefusal needs g.mu.
func (g *group) hearRefusal(answer *paxos.Answer) {
	g.highest = g.highest.Max(answer.Highest)
	g.hearLead(answer.Lead)
}

// adopt returns the value that the promises force at each position after start,
// up to the last that has a vote. A free position gets an empty one.
func (g *group) adopt(ctx context.Context, promises *paxos.Tally, start txlog.Position, known []txlog.Value) ([]txlog.Value, error) {
	adopted := make([]txlog.Value, max(promises.Highest(), start)-start)
	var fetches errgroup.Group
	for i := range adopted {
		choice := promises.Choose(start+1+txlog.Position(i), false)
		if choice.Step == paxos.Free {
			continue
		}
		mark.LeaderAdoption.Hit()
		vote, ok := choice.Votes[0], false
		if adopted[i], ok = g.recall(vote.Position, vote.Hash); !ok {
			fetches.Go(func() (err error) {
				adopted[i], err = proposer.Fetch(ctx, g.svc.peers, g.name, vote, promises.Holders(vote), known)
				return err
			})
		}
	}
	return adopted, fetches.Wait()
}
