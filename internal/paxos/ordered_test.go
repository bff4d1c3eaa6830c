package paxos

import (
	"cmp"
	"fmt"
	"maps"
	"math/bits"
	"slices"
	"testing"
)

// An acceptor acts on ballots in rising order, so every run equals one in which
// the ballots follow one another. That lets this search go to five sites, while
// TestExhaustiveInterleavings checks that acceptors do keep that order.
func TestExhaustiveBallotsInOrder(t *testing.T) {
	ballots := map[int]int{2: 6, 3: 4, 4: 3, 5: 2}
	if long {
		ballots = map[int]int{2: 10, 3: 7, 4: 5, 5: 4}
	}
	for sites := 2; sites <= 5; sites++ {
		t.Run(fmt.Sprint(sites, " sites"), func(t *testing.T) {
			s := &orderedSearch{t: t}
			worlds := s.ballotZero(sites)
			for s.round = 1; s.round <= ballots[sites]; s.round++ {
				s.found = maps.Clone(worlds) // the ballot may come to nothing
				for _, w := range worlds {
					s.runBallot(w)
				}
				worlds = s.found
			}
			if s.announced == 0 || s.freeOverVotes == 0 && sites > 2 || s.floors == 0 {
				t.Errorf("the search missed a rule: %d announcements, %d combinations, %d floors", s.announced, s.freeOverVotes, s.floors)
			}
			t.Logf("ballots 0 to %d: safe in %d states", ballots[sites], len(worlds))
		})
	}
}

// world is the acceptors between two ballots. It is immutable.
type world struct {
	acceptors []*Acceptor
	outcomes  outcomes
	run       string
}

type orderedSearch struct {
	t     *testing.T
	round int
	found map[string]world

	announced, freeOverVotes, floors int
}

// code is all that later ballots can see of an acceptor.
func code(a *Acceptor) uint16 {
	c := uint16(a.Floor.Position) << 15
	for _, v := range a.Votes {
		c |= uint16(v.Ballot.Round)<<8 | uint16(v.Hash[0])
	}
	return c
}

// reach records a world, and each in which more sites have learned its outcome.
// Worlds that differ only in the names of their sites count as one.
func (s *orderedSearch) reach(w world, describe func() string) {
	if w.outcomes.split() {
		s.t.Fatalf("two outcomes:%s%s", w.run, describe())
	}
	var sites []uint16
	for _, a := range w.acceptors {
		sites = append(sites, code(a))
	}
	slices.Sort(sites)
	key := []byte{byte(w.outcomes), byte(w.outcomes >> 8)}
	for _, site := range sites {
		key = append(key, byte(site), byte(site>>8))
	}
	if _, seen := s.found[string(key)]; seen {
		return
	}
	w.run += describe()
	w.acceptors = slices.SortedFunc(slices.Values(w.acceptors), func(a, b *Acceptor) int { return cmp.Compare(code(a), code(b)) })
	s.found[string(key)] = w
	for site, a := range w.acceptors {
		if w.outcomes != 0 && a.Floor.Position == 0 {
			next := world{slices.Clone(w.acceptors), w.outcomes, w.run}
			next.acceptors[site] = a.Clone()
			raise(next.acceptors[site], 1)
			s.reach(next, func() string { return "\na site raises its floor" })
		}
	}
}

// ballotZero has two rivals ask the granter, and each that it grants go on.
func (s *orderedSearch) ballotZero(sites int) map[string]world {
	s.found = map[string]world{}
	start := world{}
	for range sites {
		start.acceptors = append(start.acceptors, newAcceptor(sites))
	}
	s.reach(start, func() string { return "" })
	for _, rival := range []value{14, 15} {
		for _, w := range maps.Clone(s.found) {
			granter := slices.IndexFunc(w.acceptors, func(a *Acceptor) bool { return a.Highest() > 0 })
			if w.acceptors[max(granter, 0)].Clone().Accept(voter(0), epoch, vote(1, 0, rival)).Result == Granted {
				s.propose(w, rival, 0, map[sending]bool{}, func() string { return fmt.Sprint("\nballot 0 proposes ", rival) })
			}
		}
	}
	return s.found
}

// runBallot tries every kind of proposer on every set of answers. A site is
// silent, answers, refuses for a higher ballot, or is heard from a lower one.
func (s *orderedSearch) runBallot(w world) {
	sites, own, tried := len(w.acceptors), value(s.round), map[sending]bool{}
	for _, k := range []kind{basic, combining, leading} {
		offers := make([][]Answer, sites)
		for site, a := range w.acceptors {
			outbid := a.Clone()
			k.prepare(outbid, site, s.round+1)
			offers[site] = []Answer{{}, k.prepare(a.Clone(), site, s.round), k.prepare(outbid, site, s.round), k.prepare(newAcceptor(sites), site, s.round-1)}
		}
		answers := make([]Answer, sites)
		var hear func(site, first int, refusing uint)
		hear = func(site, first int, refusing uint) {
			if site == sites {
				promises := count(s.round, answers)
				m := k.decide(promises, own)
				s.note(promises, m, own)
				heard := func() string { return fmt.Sprintf("\nballot %d, %v, hears %s: %+v", s.round, k, brief(answers), m) }
				if m.announce != 0 && w.outcomes.with(m.announce) != w.outcomes {
					s.reach(world{w.acceptors, w.outcomes.with(m.announce), w.run}, heard)
				}
				s.propose(w, m.propose, refusing, tried, heard)
				return
			}
			// Of two sites in one state, it does not matter which gives which answer.
			if site > 0 && code(w.acceptors[site]) != code(w.acceptors[site-1]) {
				first = 0
			}
			for i := first; i < len(offers[site]); i++ {
				if answers[site] = offers[site][i]; answers[site].Result == Outbid {
					hear(site+1, i, refusing|1<<site)
				} else {
					hear(site+1, i, refusing)
				}
			}
		}
		hear(0, 0, 0)
	}
}

func (s *orderedSearch) note(promises *Tally, m move, own value) {
	switch {
	case m.announce != 0:
		s.announced++
	case m.propose == own && promises.Highest() > 0:
		s.freeOverVotes++
	case promises.Won() && promises.Floor() > 0:
		s.floors++
	}
}

// sending is a value and a set of sites that it goes to.
type sending struct {
	value value
	to    uint
}

// propose sends a value, if any, to every set of the sites that have not refused.
func (s *orderedSearch) propose(w world, v value, refusing uint, tried map[sending]bool, heard func() string) {
	sites := len(w.acceptors)
	willing := (1<<sites - 1) &^ refusing
	if v == 0 || tried[sending{v, willing}] {
		return
	}
	for asked := range willing + 1 {
		if asked&refusing != 0 || tried[sending{v, asked}] {
			continue
		}
		tried[sending{v, asked}] = true
		next, answers, granted := world{slices.Clone(w.acceptors), w.outcomes, w.run}, make([]Answer, sites), uint(0)
		for site := range sites {
			if asked>>site&1 == 1 {
				next.acceptors[site] = w.acceptors[site].Clone()
				if answers[site] = next.acceptors[site].Accept(voter(site), epoch, vote(1, s.round, v)); answers[site].Result == Granted {
					granted |= 1 << site
				}
			}
		}
		if 2*bits.OnesCount(granted) > sites || count(s.round, answers).Won() {
			next.outcomes = next.outcomes.with(v)
		}
		s.reach(next, func() string { return heard() + ", then " + brief(answers) })
	}
}

func brief(answers []Answer) string {
	var parts []string
	for _, a := range answers {
		part := [...]string{0: "-", Granted: "yes", Outbid: "outbid", Decided: "decided", Full: "full", Stranger: "stranger"}[a.Result]
		for _, v := range a.Votes {
			part += fmt.Sprintf("(%d at %d)", v.Hash[0], v.Ballot.Round)
		}
		parts = append(parts, part)
	}
	return fmt.Sprint(parts)
}
