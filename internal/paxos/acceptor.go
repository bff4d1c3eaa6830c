package paxos

import (
	"slices"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// RingBytes bounds the values that an acceptor holds votes for. The position
// just above the floor is exempt, or a full ring could never drain.
const RingBytes = 2 * txlog.MaxTx

// Acceptor is a site's open Paxos state for one group: the paper's Algorithm 1
// for the [txlog.Window] positions above a floor.
//
// The caller stores the whole state by one swap on its revision, and sends an
// answer only once the state that gave it is durable. The printed algorithm
// swaps on the promise alone, which lets a promise report a stale vote.
type Acceptor struct {
	// Floor is a decided prefix that the site holds durably. Decisions live
	// there and in the log, never among the votes.
	Floor txlog.Chain
	// Lead is the promise that covers every position.
	Lead Lead
	// Alone is the epoch, if any, in which this site chose values on its own
	// because the only other member was lost.
	Alone txlog.Epoch
	// Promises are those for single positions. A vote implies one.
	Promises []Promise
	Votes    []Vote
}

// Promise is a promise for one position.
type Promise struct {
	Position txlog.Position
	Ballot   Ballot
}

// Clone returns a copy that shares nothing mutable with a.
func (a *Acceptor) Clone() *Acceptor {
	clone := *a
	clone.Promises, clone.Votes = slices.Clone(a.Promises), slices.Clone(a.Votes)
	return &clone
}

// Prepare asks for a promise at one position.
func (a *Acceptor) Prepare(self txlog.Voter, epoch txlog.Epoch, p txlog.Position, b Ballot) Answer {
	answer := a.admit(self, epoch, p, b)
	if answer.Result == Granted && a.Alone == epoch {
		// One vote may have chosen a value, so counting votes would mislead.
		answer.Result = Stranger
	}
	if answer.Result != Granted {
		return answer
	}
	a.Promises = append(slices.DeleteFunc(a.Promises, func(old Promise) bool { return old.Position == p }), Promise{p, b})
	if i := a.voteAt(p); i >= 0 {
		answer.Votes = []Vote{a.Votes[i]}
	}
	return answer
}

// PrepareAll asks for a promise at every position above the floor. With alone
// set, this site's votes are about to choose values without the other member.
func (a *Acceptor) PrepareAll(self txlog.Voter, epoch txlog.Epoch, lead Lead, alone bool) Answer {
	answer := a.answer(self, lead.Ballot)
	for _, promise := range a.Promises {
		answer.Highest = answer.Highest.Max(promise.Ballot)
	}
	for _, vote := range a.Votes {
		answer.Highest = answer.Highest.Max(vote.Ballot)
	}
	members := a.Floor.Members
	if epoch == a.Floor.Pending.Epoch {
		members = a.Floor.Pending
	}
	switch {
	case members.Epoch != epoch || !members.Has(self):
		answer.Result = Stranger
	case lead.Ballot.Less(answer.Highest):
		answer.Result = Outbid
	default:
		a.Lead = lead
		a.Promises = nil
		if alone {
			a.Alone = epoch
		}
		answer.Lead, answer.Votes = lead, slices.Clone(a.Votes)
	}
	return answer
}

// Accept asks for a vote. The caller stores the value along with the state.
func (a *Acceptor) Accept(self txlog.Voter, epoch txlog.Epoch, v Vote) Answer {
	answer := a.admit(self, epoch, v.Position, v.Ballot)
	if answer.Result != Granted {
		return answer
	}
	i, size := a.voteAt(v.Position), v.Size
	for j, other := range a.Votes {
		if j != i {
			size += other.Size
		}
	}
	switch {
	case i >= 0 && a.Votes[i].Ballot == v.Ballot:
		// This is what makes a granter give ballot 0 out once.
		if a.Votes[i].Hash != v.Hash {
			answer.Result = Outbid
		}
	case size > RingBytes && v.Position != a.Floor.Position+1:
		answer.Result = Full
	case i >= 0:
		a.Votes[i] = v
	default:
		a.Votes = append(a.Votes, v)
	}
	return answer
}

// Raise moves the floor up to a prefix whose entries and data are stored, and
// forgets the promises and votes within it.
func (a *Acceptor) Raise(to txlog.Chain) {
	if to.Position <= a.Floor.Position {
		return
	}
	a.Floor = to
	a.Promises = slices.DeleteFunc(a.Promises, func(p Promise) bool { return p.Position <= to.Position })
	a.Votes = slices.DeleteFunc(a.Votes, func(v Vote) bool { return v.Position <= to.Position })
}

// Highest returns the highest position that the site has voted on or decided.
// A majority's answers bound every position that was chosen before they gave them.
func (a *Acceptor) Highest() txlog.Position {
	highest := a.Floor.Position
	for _, v := range a.Votes {
		highest = max(highest, v.Position)
	}
	return highest
}

func (a *Acceptor) answer(self txlog.Voter, b Ballot) Answer {
	return Answer{Result: Granted, Voter: self, Ballot: b, Highest: a.Lead.Ballot, Floor: a.Floor.Position, Lead: a.Lead}
}

// admit applies the checks that a prepare and an accept at p have in common.
func (a *Acceptor) admit(self txlog.Voter, epoch txlog.Epoch, p txlog.Position, b Ballot) Answer {
	answer := a.answer(self, b)
	for _, promise := range a.Promises {
		if promise.Position == p {
			answer.Highest = answer.Highest.Max(promise.Ballot)
		}
	}
	if i := a.voteAt(p); i >= 0 {
		answer.Highest = answer.Highest.Max(a.Votes[i].Ballot)
	}
	switch members := a.Floor.MembersAt(p); {
	case p <= a.Floor.Position:
		answer.Result = Decided
	case p > a.Floor.Position+txlog.Window:
		answer.Result = Full
	case members.Epoch != epoch || !members.Has(self):
		answer.Result = Stranger
	case b.Less(answer.Highest):
		answer.Result = Outbid
	}
	return answer
}

func (a *Acceptor) voteAt(p txlog.Position) int {
	return slices.IndexFunc(a.Votes, func(v Vote) bool { return v.Position == p })
}

// Fields implements [codec.Message].
func (a *Acceptor) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &a.Floor)
	codec.Struct(c, 2, &a.Lead)
	codec.Uint(c, 3, &a.Alone)
	codec.List(c, 4, &a.Promises)
	codec.List(c, 5, &a.Votes)
}

// Fields implements [codec.Message].
func (p *Promise) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &p.Position)
	codec.Struct(c, 2, &p.Ballot)
}
