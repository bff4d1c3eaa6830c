// Package proposer runs the paper's Algorithm 2 for one position: it carries
// the rules of package paxos over the network. Clients use it to commit, and
// services to finish a position that a client left open.
package proposer

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Proposer proposes one transaction, at one position after another.
type Proposer struct {
	Peers *peers.Peers
	// Health says which sites not to wait for. Nil means that nothing is
	// remembered beyond this Proposer.
	Health *peers.Health
	// Life bounds the requests that are still out when a round ends, so that
	// the slower sites get them too.
	Life context.Context
	// Announcements counts the decisions that sites have yet to acknowledge.
	Announcements *peers.Pending
	Group         txlog.Group
	// Tx is proposed where the choice is free. Nil means a no-op.
	Tx *txlog.Tx
	// Combine selects Paxos-CP's rule over basic Paxos's.
	Combine bool

	// Sent is set once Tx has left the process. Anyone may then adopt it.
	Sent bool
}

// errContended means that a higher ballot, or a later try, may succeed.
var errContended = errors.New("contended")

// attempt is the state of one call of Decide.
type attempt struct {
	*Proposer
	chain    txlog.Chain
	position txlog.Position
	highest  paxos.Ballot
}

// Decide returns the value chosen for the position after ch, whoever proposed
// it, and perhaps those of later positions. Tx must be open at ch. It fails if
// no majority answers, in which case Tx may yet be chosen if it was Sent.
func (p *Proposer) Decide(ctx context.Context, ch txlog.Chain) ([]txlog.Value, error) {
	p.Peers.Meet(ch.Members)
	if p.Health == nil {
		p.Health = peers.Unprobed(p.Peers)
	}
	a := attempt{Proposer: p, chain: ch, position: ch.Position + 1}
	if p.Tx != nil && ch.Members.Has(ch.Granter) && p.prompt(ch.Granter.Site) {
		if chosen, err := a.fastPath(ctx); err == nil {
			return chosen, nil
		}
	}
	var pause peers.Backoff
	for {
		start := time.Now()
		chosen, err := a.fullPath(ctx)
		if !errors.Is(err, errContended) {
			return chosen, err
		}
		// A rival needs about as long to finish as this try took.
		took := time.Since(start) + time.Millisecond
		pause.Bound, pause.Max = max(pause.Bound, 2*took), max(16*took, 50*time.Millisecond)
		if err := pause.Wait(ctx); err != nil {
			return nil, err
		}
	}
}

// prompt reports whether a site is worth waiting for.
func (p *Proposer) prompt(site string) bool {
	_, prompt := p.Health.Prompt(site)
	return prompt
}

// fastPath skips the prepare. The granter's vote at ballot 0 is the grant, so
// no other site is asked before it has answered.
func (a *attempt) fastPath(ctx context.Context) ([]txlog.Value, error) {
	granter, value := a.chain.Granter.Site, a.own(nil)
	r := a.newRound(paxos.Ballot{})
	req := a.acceptRequest(paxos.Ballot{}, value)

	to, _ := a.Health.Prompt(granter)
	reply, err := a.Health.CallPromptly(ctx, to, req)
	if err != nil {
		return nil, err
	}
	if reply.Answer.Result == paxos.Decided {
		return a.readLog(ctx, peers.Result{From: to, Reply: reply})
	}
	a.highest = a.highest.Max(reply.Answer.Highest)
	if reply.Answer.Result != paxos.Granted || reply.Answer.Voter != a.chain.Granter {
		return nil, errContended
	}
	r.Add(granter, *reply.Answer)
	var others []string
	for _, site := range a.chain.Members.Sites() {
		if site != granter {
			others = append(others, site)
		}
	}
	chosen, err := a.accept(ctx, r, others, req)
	if r.Won() {
		mark.FastPath.Hit()
	}
	return chosen, err
}

func (a *attempt) fullPath(ctx context.Context) ([]txlog.Value, error) {
	ballot, sites := a.highest.Next(rand.Uint64()), a.chain.Members.Sites()
	a.highest = ballot
	promises := a.newRound(ballot)
	err := promises.run(ctx, sites, &wire.Request{Group: a.Group, Prepare: &wire.Prepare{
		Epoch: a.chain.Members.Epoch, Lead: paxos.Lead{Ballot: ballot}, Position: a.position, Supports: wire.NewestLevel,
	}})
	if err == nil && a.Combine {
		promises.linger(ctx)
	}
	if promises.decided != nil {
		return a.readLog(ctx, *promises.decided)
	}
	if err != nil {
		return nil, err
	}

	choice := promises.Choose(a.position, a.Combine)
	var voted []txlog.Value
	for _, vote := range choice.Votes {
		if value, err := fetch(ctx, a.Health, a.Group, vote, promises.Holders(vote), promises.values); err == nil {
			voted = append(voted, value)
		} else if choice.Step != paxos.Free {
			return nil, errContended
		}
	}
	var value txlog.Value
	switch choice.Step {
	case paxos.Chosen:
		return a.announce(voted[0]), nil
	case paxos.Forced:
		mark.Adoption.Hit()
		value = voted[0]
	case paxos.Free:
		value = a.own(voted)
	}
	req := a.acceptRequest(ballot, value)
	req.Accept.Adopted = choice.Step == paxos.Forced
	return a.accept(ctx, a.newRound(ballot), sites, req)
}

// own returns the value to propose where the choice is free.
func (a *attempt) own(voted []txlog.Value) txlog.Value {
	entry := txlog.Entry{Prev: a.chain.Digest, Granter: a.nextGranter(), Time: a.Peers.WallClock().UnixMilli()}
	if a.Tx != nil {
		a.Sent = true
		entry.Txs = txlog.Combine(a.chain, a.Tx, voted)
	}
	if len(entry.Txs) > 1 {
		mark.Combination.Hit()
	}
	return entry.Value()
}

// nextGranter names the proposer's own site, unless that would make the next
// proposer wait for a sick one.
func (a *attempt) nextGranter() txlog.Voter {
	site := a.Peers.Home()
	if !a.prompt(site) {
		site = a.Health.Nearest(a.chain.Members.Sites())[0]
	}
	member, _ := a.chain.Members.Find(site)
	return member.Voter
}

func (a *attempt) acceptRequest(ballot paxos.Ballot, value txlog.Value) *wire.Request {
	return &wire.Request{Group: a.Group, Accept: &wire.Accept{
		Epoch: a.chain.Members.Epoch, Lead: paxos.Lead{Ballot: ballot}, Position: a.position, Value: value, Supports: wire.NewestLevel,
	}}
}

func (a *attempt) accept(ctx context.Context, votes *round, sites []string, req *wire.Request) ([]txlog.Value, error) {
	err := votes.run(ctx, sites, req)
	switch {
	case votes.Won():
		return a.announce(req.Accept.Value), nil
	case votes.decided != nil:
		return a.readLog(ctx, *votes.decided)
	}
	return nil, err
}
