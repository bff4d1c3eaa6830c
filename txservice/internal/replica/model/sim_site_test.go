package model

import (
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// site is what outlives a crash. Its stored entries are read from the ledger, which
// has checked each before it was applied.
type site struct {
	voter    txlog.Voter
	acceptor paxos.Acceptor
	// collected is the last position that has left the stored log.
	collected txlog.Position
	services  []*service

	deafUntil, muteUntil, stalledUntil time.Duration
}

// service is an address at a site, and the latest process to run there.
type service struct {
	site    *site
	address string
	process *process
}

// How a process answers the others.

func (p *process) servePrepare(request *wire.Prepare, reply func(replica.Promise)) {
	w := p.world
	answer := p.askAcceptor(request.Position, func(a *paxos.Acceptor) paxos.Answer {
		if request.Position == 0 {
			return a.PrepareAll(p.site.voter, request.Epoch, request.Lead, request.Alone)
		}
		return a.Prepare(p.site.voter, request.Epoch, request.Position, request.Lead.Ballot)
	})
	promise := replica.Promise{Answer: answer}
	for _, vote := range answer.Votes {
		// The rest stand for values that are too large to go along.
		if value, found := p.replica.ValueAt(vote.Position, vote.Hash); found && w.chance(50) {
			promise.Values = append(promise.Values, value)
		}
	}
	reply(promise)
}

func (p *process) serveAccept(request *wire.Accept, reply func(paxos.Answer)) {
	proposal := replica.Proposal{Accept: request}
	if !request.Notice() && p.world.chance(20) {
		proposal.Entry = new(request.Value.Entry())
	}
	p.step(proposal)
	if request.Notice() {
		return
	}
	answer := p.vote(request)
	if answer.Result != paxos.Full {
		reply(answer)
		return
	}
	// A site that is only a little behind votes late rather than never.
	p.world.coverage[ringFull]++
	p.want(request.Position - txlog.Window)
	p.world.after(timeout/4, func() {
		if !p.dead {
			answer = p.vote(request)
		}
		reply(answer)
	})
}

func (p *process) vote(request *wire.Accept) paxos.Answer {
	return p.askAcceptor(request.Position, func(a *paxos.Acceptor) paxos.Answer {
		answer := a.Accept(p.site.voter, request.Epoch, paxos.VoteFor(request.Position, request.Lead.Ballot, request.Value))
		if answer.Result == paxos.Granted {
			p.world.ledger.recordVote(p.site.voter, request.Position, request.Lead.Ballot, request.Value)
		}
		return answer
	})
}

// askAcceptor gets the answer about a position, or with 0 about all.
func (p *process) askAcceptor(position txlog.Position, rule func(*paxos.Acceptor) paxos.Answer) paxos.Answer {
	if tip := p.tip(); position != 0 && position <= tip {
		return paxos.Answer{Result: paxos.Decided, Floor: tip}
	}
	if !p.world.stormy || p.world.chance(p.world.plan.raises) {
		p.site.acceptor.Raise(*p.replica.Applied())
	}
	answer := rule(&p.site.acceptor)
	p.readAcceptor()
	return answer
}

// readAcceptor takes in the stored state, which another service may have moved.
func (p *process) readAcceptor() {
	a := &p.site.acceptor
	if p.replica.Lead().Ballot.Less(a.Lead.Ballot) {
		p.step(replica.LeadSeen{Lead: a.Lead})
	}
	if a.Floor.Position > p.replica.Applied().Position {
		p.world.coverage[siblingSkipped]++
		p.step(replica.Skip{To: a.Floor})
	}
}

func (p *process) serveStanding(reply func(*wire.Standing)) {
	p.readAcceptor()
	standing := &wire.Standing{Voter: p.site.voter, Floor: p.site.acceptor.Floor.Position}
	if p.world.clock().Sub(p.replica.LeaderHeardAt()) <= timeout/4 {
		standing.Leader = new(p.replica.Lead())
	}
	reply(standing)
}

// valueOf returns a value from memory or from the acceptor's slot, if it is in either.
func (p *process) valueOf(vote paxos.Vote) []txlog.Value {
	if value, found := p.replica.ValueAt(vote.Position, vote.Hash); found {
		return []txlog.Value{value}
	}
	if slices.ContainsFunc(p.site.acceptor.Votes, func(v paxos.Vote) bool { return v.Hash == vote.Hash }) {
		return []txlog.Value{p.world.proposed[vote.Hash]}
	}
	return nil
}

// page is a part of a site's log, or a snapshot if the log no longer has that part.
type page struct {
	decisions []replica.Decision
	snapshot  *txlog.Chain
}

func (p *process) pageAfter(tip txlog.Position) (page page) {
	if _, inMemory := p.replica.EntriesFrom(tip + 1); !inMemory && tip < p.site.collected {
		page.snapshot = new(*p.replica.Applied())
		return page
	}
	for at := tip + 1; at <= p.tip(); at++ {
		page.decisions = append(page.decisions, replica.Decision{Position: at, Value: p.world.ledger.at(at).Value})
	}
	return page
}
