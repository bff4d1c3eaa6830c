package paxos

import (
	"os"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// long widens the exhaustive searches.
var long = os.Getenv("PAXOSCP_LONG") == "1"

const epoch txlog.Epoch = 1

func voter(site int) txlog.Voter { return txlog.Voter{Site: "abcde"[site : site+1], Incarnation: 7} }

var everyone = []txlog.Member{{Voter: voter(0)}, {Voter: voter(1)}, {Voter: voter(2)}, {Voter: voter(3)}, {Voter: voter(4)}}

func members(sites int) txlog.Membership {
	return txlog.Membership{Epoch: epoch, Members: everyone[:sites]}
}

func newAcceptor(sites int) *Acceptor { return &Acceptor{Floor: txlog.Chain{Members: members(sites)}} }

func raise(a *Acceptor, p txlog.Position) {
	floor := a.Floor
	floor.Position = p
	a.Raise(floor)
}

// value names a value by the first byte of its hash. Zero is none.
type value uint8

func ballot(round int) Ballot { return Ballot{Round: uint64(round)} }

func vote(p txlog.Position, round int, v value) Vote {
	return Vote{Position: p, Ballot: ballot(round), Hash: txlog.Hash{byte(v)}, Size: 1}
}

// kind is a way to propose at position 1.
type kind uint8

const (
	basic kind = iota
	combining
	leading
	// fast proposes at ballot 0, first to site a, which is the granter.
	fast
)

func (k kind) String() string { return [...]string{"basic", "combining", "leading", "fast"}[k] }

func (k kind) prepare(a *Acceptor, site, round int) Answer {
	if k == leading {
		return a.PrepareAll(voter(site), epoch, Lead{Ballot: ballot(round)}, false)
	}
	return a.Prepare(voter(site), epoch, 1, ballot(round))
}

// count tallies each site's answer twice, as if the network repeated it. An
// empty answer is one that never came.
func count(round int, answers []Answer) *Tally {
	tally := NewTally(members(len(answers)), ballot(round))
	for range 2 {
		for site, answer := range answers {
			if answer.Result != 0 {
				tally.Add(voter(site).Site, answer)
			}
		}
	}
	return tally
}

// move is what a proposer makes of its promises. The zero move is nothing.
type move struct{ propose, announce value }

// decide does as package proposer and a leader's campaign do. A combination is
// a new value like any other, so own stands for that too.
func (k kind) decide(promises *Tally, own value) move {
	if !promises.Won() || promises.Floor() >= 1 {
		return move{}
	}
	switch choice := promises.Choose(1, k == combining); choice.Step {
	case Chosen:
		return move{announce: value(choice.Votes[0].Hash[0])}
	case Forced:
		return move{propose: value(choice.Votes[0].Hash[0])}
	}
	return move{propose: own}
}

// outcomes is the set of values that were chosen, or that anyone took as chosen.
type outcomes uint16

func (o outcomes) with(v value) outcomes { return o | 1<<v&^1 }
func (o outcomes) split() bool           { return o&(o-1) != 0 }
