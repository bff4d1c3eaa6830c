package paxos

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// Any message may arrive at any time after it is sent, any number of times, and
// any answer may be lost.
func TestExhaustiveInterleavings(t *testing.T) {
	type scope struct {
		sites int
		kinds []kind
	}
	scopes := []scope{
		{2, []kind{fast, fast, combining, leading}},
		{3, []kind{fast, fast, basic}},
		{3, []kind{fast, leading}},
		{3, []kind{leading, combining}},
		{3, []kind{combining, leading}},
	}
	if long {
		scopes = append(scopes,
			scope{2, []kind{fast, leading, basic, leading}},
			scope{3, []kind{fast, combining, leading}},
			scope{3, []kind{fast, leading, combining}},
			scope{3, []kind{basic, leading, combining}},
			scope{4, []kind{leading, combining}},
		)
	}
	for _, sc := range scopes {
		t.Run(fmt.Sprintf("%d sites %v", sc.sites, sc.kinds), func(t *testing.T) {
			s := &interleaving{t: t, sites: sc.sites, kinds: sc.kinds, ids: map[string]uint16{}, steps: map[delivery]effect{}, moves: map[hearing]move{}}
			s.search()
			t.Logf("safe in %d states", len(s.parent))
		})
	}
}

const maxSites, maxProposers = 4, 4

// state holds acceptors and answers by number, which keeps it small and comparable.
type state struct {
	acceptors [maxSites]uint16
	proposers [maxProposers]progress
	outcomes  outcomes
}

type progress struct {
	promises [maxSites]uint16
	// value is what it asks votes for, and voted who has ever given one.
	value value
	voted uint8
}

// delivery is a proposer's prepare, or with a value its accept, reaching an
// acceptor. With no proposer it raises the floor.
type delivery struct {
	acceptor       uint16
	site, proposer int8
	value          value
}

const nobody = -1

type effect struct{ acceptor, answer uint16 }

type hearing struct {
	proposer int
	promises [maxSites]uint16
}

type interleaving struct {
	t     *testing.T
	sites int
	kinds []kind

	ids       map[string]uint16
	acceptors []*Acceptor
	answers   []Answer
	steps     map[delivery]effect
	moves     map[hearing]move

	parent map[state]state
	queue  []state
}

func (s *interleaving) search() {
	s.acceptors, s.answers = []*Acceptor{newAcceptor(s.sites)}, []Answer{{}}
	s.ids["acceptor"+string(codec.Marshal(s.acceptors[0]))] = 0
	s.parent, s.queue = map[state]state{{}: {}}, []state{{}}
	var reached outcomes
	for ; len(s.queue) > 0; s.queue = s.queue[1:] {
		from := s.queue[0]
		reached |= from.outcomes
		for i := range s.kinds {
			s.advance(from, i)
		}
		for site := 0; site < s.sites && from.outcomes != 0; site++ {
			next, _ := s.deliver(from, site, nobody, 0)
			s.reach(from, next)
		}
	}
	if got := bits.OnesCount16(uint16(reached)); got != len(s.kinds) {
		s.t.Errorf("only %d of %d proposers ever win", got, len(s.kinds))
	}
}

func (s *interleaving) round(proposer int) int {
	if s.kinds[proposer] == fast {
		return 0
	}
	return proposer + 1
}

// advance takes each step that one proposer, or a message of its, can take.
func (s *interleaving) advance(from state, i int) {
	p, own := from.proposers[i], value(i+1)
	if s.kinds[i] == fast {
		p.value = own
	}
	for site := range s.sites {
		if s.kinds[i] != fast {
			next, answer := s.deliver(from, site, i, 0)
			if s.reach(from, next); p.value == 0 && s.answers[p.promises[site]].Result != Granted {
				next.proposers[i].promises[site] = answer
				s.reach(from, next)
			}
		}
		if p.value != 0 && (s.kinds[i] != fast || site == 0 || p.voted != 0) {
			next, answer := s.deliver(from, site, i, p.value)
			if s.answers[answer].Result == Granted {
				next.proposers[i].voted |= 1 << site
			}
			if 2*bits.OnesCount8(next.proposers[i].voted) > s.sites {
				next.outcomes = next.outcomes.with(p.value)
			}
			s.reach(from, next)
		}
	}
	if m := s.decide(hearing{i, p.promises}, own); m != (move{}) {
		next := from
		next.proposers[i], next.outcomes = progress{value: m.propose}, from.outcomes.with(m.announce)
		s.reach(from, next)
	}
}

func (s *interleaving) decide(h hearing, own value) move {
	m, known := s.moves[h]
	if !known {
		answers := make([]Answer, s.sites)
		for site := range answers {
			answers[site] = s.answers[h.promises[site]]
		}
		m = s.kinds[h.proposer].decide(count(s.round(h.proposer), answers), own)
		s.moves[h] = m
	}
	return m
}

// deliver runs the real acceptor, once for each distinct state and message.
func (s *interleaving) deliver(from state, site, proposer int, v value) (state, uint16) {
	d := delivery{from.acceptors[site], int8(site), int8(proposer), v}
	e, known := s.steps[d]
	if !known {
		a, answer := s.acceptors[d.acceptor].Clone(), Answer{}
		switch {
		case proposer == nobody:
			raise(a, 1)
		case v == 0:
			answer = s.kinds[proposer].prepare(a, site, s.round(proposer))
		default:
			answer = a.Accept(voter(site), epoch, vote(1, s.round(proposer), v))
		}
		// A tally reads neither, and they would multiply the states.
		answer.Highest, answer.Lead = Ballot{}, Lead{}
		e = effect{intern(s.ids, &s.acceptors, "acceptor"+string(codec.Marshal(a)), a), intern(s.ids, &s.answers, "answer"+string(codec.Marshal(&answer)), answer)}
		s.steps[d] = e
	}
	from.acceptors[site] = e.acceptor
	return from, e.answer
}

func intern[T any](ids map[string]uint16, table *[]T, key string, item T) uint16 {
	if _, known := ids[key]; !known {
		ids[key], *table = uint16(len(*table)), append(*table, item)
	}
	return ids[key]
}

func (s *interleaving) reach(from, next state) {
	if _, seen := s.parent[next]; seen {
		return
	}
	s.parent[next], s.queue = from, append(s.queue, next)
	if !next.outcomes.split() {
		return
	}
	var run []string
	for at := next; at != (state{}); at = s.parent[at] {
		line := fmt.Sprintf("outcomes %b", at.outcomes)
		for _, id := range at.acceptors[:s.sites] {
			a := s.acceptors[id]
			line += fmt.Sprintf(" | floor %d, lead %d, promises %v, %s", a.Floor.Position, a.Lead.Ballot.Round, a.Promises, brief([]Answer{{Votes: a.Votes}}))
		}
		run = append(run, line)
	}
	slices.Reverse(run)
	s.t.Fatalf("two outcomes:\n%s", strings.Join(run, "\n"))
}
