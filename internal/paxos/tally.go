package paxos

import (
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Tally counts the answers to one prepare or one accept: the proposer's side of
// the paper's Algorithm 2.
type Tally struct {
	members txlog.Membership
	ballot  Ballot
	granted []Answer
	refused []string
}

// NewTally starts to count the members' answers for a ballot.
func NewTally(members txlog.Membership, ballot Ballot) *Tally {
	return &Tally{members: members, ballot: ballot}
}

// Add counts a site's answer. Only a member's grant of this very ballot counts
// for it, once per site. The printed algorithm also takes a refusal for a
// promise with no vote, and so combines over a chosen value.
func (t *Tally) Add(site string, a Answer) {
	switch _, member := t.members.Find(site); {
	case !member || slices.ContainsFunc(t.granted, func(old Answer) bool { return old.Voter.Site == site }):
	case a.Result == Granted && a.Ballot == t.ballot && a.Voter.Site == site && t.members.Has(a.Voter):
		t.granted = append(t.granted, a)
		t.refused = slices.DeleteFunc(t.refused, func(s string) bool { return s == site })
	case !slices.Contains(t.refused, site):
		t.refused = append(t.refused, site)
	}
}

// Won reports whether a majority has granted the ballot.
func (t *Tally) Won() bool { return len(t.granted) >= t.members.Majority() }

// Lost reports whether too many have refused for a majority to grant it.
func (t *Tally) Lost() bool { return len(t.members.Members)-len(t.refused) < t.members.Majority() }

// Floor returns the highest floor among the promises. The proposer must learn
// the log up to it and never propose there, since votes there are not reported.
func (t *Tally) Floor() txlog.Position {
	var floor txlog.Position
	for _, a := range t.granted {
		floor = max(floor, a.Floor)
	}
	return floor
}

// Highest returns the highest position at which a promise reports a vote.
func (t *Tally) Highest() txlog.Position {
	var highest txlog.Position
	for _, a := range t.granted {
		for _, v := range a.Votes {
			highest = max(highest, v.Position)
		}
	}
	return highest
}

// Step is what a proposer does at a position once it has won its promises.
type Step uint8

const (
	// Free means that no value can have been chosen: propose any.
	Free Step = iota
	// Forced means that a value may have been chosen: propose it, byte for byte.
	Forced
	// Chosen means that a value is known to be chosen.
	Chosen
)

// Choice is a step and the votes that it concerns: for Free one vote for each
// value, which may be combined, and otherwise one vote for the value.
type Choice struct {
	Step  Step
	Votes []Vote
}

// Choose is the paper's findWinningVal, or with combine set its
// enhancedFindWinningVal. It needs a tally that is won and a position above the
// tally's floor.
func (t *Tally) Choose(p txlog.Position, combine bool) Choice {
	var votes []Vote
	for _, a := range t.granted {
		for _, v := range a.Votes {
			if v.Position == p {
				votes = append(votes, v)
			}
		}
	}
	slices.SortFunc(votes, func(a, b Vote) int { return b.Ballot.Compare(a.Ballot) })

	var values []Vote
	maxVotes := 0
	for _, v := range votes {
		sameValue, sameBallot := 0, 0
		for _, other := range votes {
			if other.Hash == v.Hash {
				sameValue++
				if other.Ballot == v.Ballot {
					sameBallot++
				}
			}
		}
		// The printed rule tests sameValue, but a majority spread over several
		// ballots can still be overturned.
		if sameBallot >= t.members.Majority() {
			return Choice{Chosen, []Vote{v}}
		}
		maxVotes = max(maxVotes, sameValue)
		if !slices.ContainsFunc(values, func(old Vote) bool { return old.Hash == v.Hash }) {
			values = append(values, v)
		}
	}
	unheard := len(t.members.Members) - len(t.granted)
	if len(votes) == 0 || combine && maxVotes+unheard < t.members.Majority() {
		return Choice{Free, values}
	}
	return Choice{Forced, votes[:1]}
}

// Holders returns the sites whose promises report a vote for v's value.
func (t *Tally) Holders(v Vote) []string {
	var sites []string
	for _, a := range t.granted {
		if slices.ContainsFunc(a.Votes, func(o Vote) bool { return o.Position == v.Position && o.Hash == v.Hash }) {
			sites = append(sites, a.Voter.Site)
		}
	}
	return sites
}
