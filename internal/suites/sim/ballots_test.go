package sim

import (
	"fmt"
	"maps"
	"slices"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// election is every vote that any store ever held for one position. Two outcomes
// need a rare run on top of a broken rule, so it checks the rule itself.
type election struct {
	position txlog.Position
	members  txlog.Membership
	rounds   []*round
	// overwritten lists where a vote may have been given and replaced within one
	// swap, and so never stored.
	overwritten []span
}

// round is the votes at one ballot.
type round struct {
	paxos.Vote
	sites []string
	// alone is set if a survivor of two sites voted, which chooses the value.
	alone bool
	// prefixes is how far each group's log was chosen at the first vote. The value's
	// proposer can have known no more.
	prefixes prefixes
}

// prefixes holds a position for each group.
type prefixes map[txlog.Group]txlog.Position

// span is the ballots that a site was free to vote for before one swap, up to
// the one that it voted for after it.
type span struct {
	site     string
	from, to paxos.Ballot
}

// promised returns the lowest ballot that an acceptor would vote for at p.
func promised(a *paxos.Acceptor, p txlog.Position) paxos.Ballot {
	highest := a.Lead.Ballot
	for _, promise := range a.Promises {
		if promise.Position == p {
			highest = highest.Max(promise.Ballot)
		}
	}
	for _, vote := range a.Votes {
		if vote.Position == p {
			highest = highest.Max(vote.Ballot)
		}
	}
	return highest
}

// count takes in a vote that a swap has stored.
func (e *election) count(site string, vote paxos.Vote, before, after *paxos.Acceptor, chosen prefixes) error {
	i := slices.IndexFunc(e.rounds, func(r *round) bool { return r.Ballot == vote.Ballot })
	if i < 0 {
		i, e.rounds = len(e.rounds), append(e.rounds, &round{Vote: vote, prefixes: maps.Clone(chosen)})
	}
	r := e.rounds[i]
	if r.Hash != vote.Hash {
		return fmt.Errorf("two values share ballot %v", vote.Ballot)
	}
	r.sites = append(r.sites, site)
	r.alone = r.alone || after.Alone == e.members.Epoch
	e.overwritten = append(e.overwritten, span{site, promised(before, e.position), vote.Ballot})
	return nil
}

// checkSafe holds the votes to the rule from which Paxos's safety follows: a value
// gets a vote only if no other was, or can still be, chosen at a lower ballot.
// barred reports whether a site can no longer vote at a ballot.
func (e *election) checkSafe(barred func(site string, b paxos.Ballot) bool) error {
	for _, low := range e.rounds {
		i := slices.IndexFunc(e.rounds, func(high *round) bool { return low.Ballot.Less(high.Ballot) && low.Hash != high.Hash })
		if i < 0 {
			continue
		}
		possible := slices.DeleteFunc(e.members.Sites(), func(site string) bool {
			return !slices.Contains(low.sites, site) && barred(site, low.Ballot)
		})
		if len(possible) >= e.members.Majority() {
			return fmt.Errorf("%v voted at ballot %v, although %v could choose another value at ballot %v",
				e.rounds[i].sites, e.rounds[i].Ballot, possible, low.Ballot)
		}
	}
	return nil
}

// choseAny reports whether any value may be chosen. A nil election has chosen none.
func (e *election) choseAny() bool {
	return e != nil && slices.ContainsFunc(e.rounds, func(r *round) bool { return e.chose(r.Hash) })
}

// knownFor returns what a value's first proposer can have known.
func (e *election) knownFor(value txlog.Hash) prefixes {
	return e.rounds[slices.IndexFunc(e.rounds, func(r *round) bool { return r.Hash == value })].prefixes
}

// chose reports whether a majority may have stored votes for a value at one ballot.
func (e *election) chose(value txlog.Hash) bool {
	return slices.ContainsFunc(e.rounds, func(r *round) bool {
		voters := slices.DeleteFunc(e.members.Sites(), func(site string) bool {
			return !slices.ContainsFunc(e.overwritten, func(s span) bool {
				return s.site == site && !r.Ballot.Less(s.from) && !s.to.Less(r.Ballot)
			})
		})
		return r.Hash == value && (r.alone || len(voters) >= e.members.Majority())
	})
}
