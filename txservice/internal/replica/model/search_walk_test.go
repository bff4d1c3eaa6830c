package model

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

const (
	// ranks counts the services: one that only learns, and two that campaign.
	ranks = 3
	// Each membership has three sites, and two of them have at most five.
	majority, maxSites = 2, 5
)

type (
	localID    uint32
	cloudID    uint32
	viewID     uint32
	inputID    uint16
	messageID  uint16
	saidID     uint16
	acceptorID uint16
	answerID   uint16
)

const nothingSaid saidID = 0

// state is one state of the whole cluster.
type state struct {
	view  viewID
	sites [maxSites]siteState
}

type siteState struct {
	acceptor acceptorID
	// promised holds the site's last promise to each campaign that is under way. A
	// tally counts only one of a site's promises, and any may be the last.
	promised [ranks - 1]answerID
}

// search visits every state of a scope. All that it knows is numbered, and each
// step of real code is run once and remembered.
type search struct {
	scope scope
	seen  map[state]struct{}
	// path leads from the first state to the one in hand.
	path      []state
	lastInput string
	// ledger is that of the view in hand.
	ledger   *ledger
	coverage coverage
	steps    int

	locals    table[fingerprint, localID, *knownLocal]
	clouds    table[cloudKey, cloudID, *cloud]
	views     table[viewKey, viewID, *view]
	inputs    table[fingerprint, inputID, input]
	messages  table[fingerprint, messageID, *message]
	sayings   table[set[messageID], saidID, set[messageID]]
	acceptors table[fingerprint, acceptorID, *paxos.Acceptor]
	answers   table[fingerprint, answerID, paxos.Answer]

	values    map[txlog.Hash]txlog.Value
	catchUp   map[txlog.Hash]set[inputID]
	narrowed  map[cloudKey]cloudID
	delivered map[delivery]effect
	raised    map[raising]acceptorID
	// pass numbers the building of a cloud, to mark the states that are in it.
	pass int
	// spare is a copy of a local state, which a step may change.
	spare   *local
	spareOf localID
}

type knownLocal struct {
	*local
	fingerprint fingerprint
	moves       []move
	pass        int
}

func newSearch(sc scope) *search {
	return &search{
		scope: sc, seen: map[state]struct{}{}, ledger: newLedger(sc.start), coverage: coverage{},
		values: map[txlog.Hash]txlog.Value{}, catchUp: map[txlog.Hash]set[inputID]{},
		narrowed: map[cloudKey]cloudID{}, delivered: map[delivery]effect{}, raised: map[raising]acceptorID{},
	}
}

func (s *search) localID(l *local) localID {
	f := fingerprintOf(l)
	return s.locals.intern(f, func() *knownLocal { return &knownLocal{local: clone(l), fingerprint: f} })
}

func (s *search) saidID(said set[messageID]) saidID {
	if said == (set[messageID]{}) {
		return nothingSaid
	}
	return s.sayings.intern(said, func() set[messageID] { return said })
}

func (s *search) said(id saidID) set[messageID] { return s.sayings.at(id) }

func (s *search) acceptorID(a *paxos.Acceptor) acceptorID {
	slices.SortFunc(a.Votes, func(a, b paxos.Vote) int { return cmp.Compare(a.Position, b.Position) })
	return s.acceptors.intern(fingerprintOf(a), func() *paxos.Acceptor { return a })
}

// first returns the state in which both leaders have just sent their prepares. The
// network may hold either back for as long as it likes.
func (s *search) first() (first state) {
	var key viewKey
	for rank := range ranks {
		site := s.scope.sites[rank : rank+1]
		id := s.localID(&local{replica: replica.New(replica.Config{Site: site}, s.scope.start), rank: uint64(rank)})
		key.clouds[rank] = s.narrow(&cloud{}, []move{{next: id}})
		if rank > 0 {
			campaigning := s.force(s.clouds.at(key.clouds[rank]), input{"campaign", (*turn).campaign})
			key = s.withCloud(key, rank, s.widen(campaigning, s.ownInputs()))
		}
	}
	first.view = s.settle(key)
	for i := range s.scope.sites {
		first.sites[i].acceptor = s.acceptorID(&paxos.Acceptor{Floor: s.scope.start})
	}
	return first
}

// visit goes on from a state by every step, depth first.
func (s *search) visit(at state) {
	s.scope.sortAlikeSites(&at)
	if _, seen := s.seen[at]; seen {
		return
	}
	s.seen[at] = struct{}{}
	s.path = append(s.path, at)
	v := s.views.at(at.view)
	for _, next := range s.withRequests(v) {
		s.enter(at, next)
	}
	for rank := 1; rank < ranks; rank++ {
		s.hearPromises(at, v, rank)
	}
	for site := range s.scope.sites {
		s.raiseFloor(at, v, site)
		for _, request := range v.requests {
			s.deliver(at, v, site, request)
		}
	}
	s.path = s.path[:len(s.path)-1]
}

// enter moves to a view, and forgets the promises that nobody will hear any more.
func (s *search) enter(at state, next viewID) {
	for rank := 1; rank < ranks; rank++ {
		if s.views.at(at.view).preparing[rank] != s.views.at(next).preparing[rank] {
			for site := range at.sites {
				at.sites[site].promised[rank-1] = 0
			}
		}
	}
	at.view = next
	s.visit(at)
}

// hearPromises brings a service the promises of each majority. One alone changes
// only its tally, so they may as well come together.
func (s *search) hearPromises(at state, v *view, rank int) {
	for i := range at.sites {
		for j := range i {
			one, other := at.sites[i].promised[rank-1], at.sites[j].promised[rank-1]
			if one == 0 || other == 0 {
				continue
			}
			if next := s.withPromises(v, promises{rank, [majority]answerID{min(one, other), max(one, other)}}); next != 0 {
				s.enter(at, next)
			}
		}
	}
}

type raising struct {
	acceptor acceptorID
	to       txlog.Hash
}

// raiseFloor takes a site over the next position, as soon as that is chosen. Some
// service of the site might have learned it.
func (s *search) raiseFloor(at state, v *view, site int) {
	old := s.acceptors.at(at.sites[site].acceptor)
	if old.Floor.Position == v.ledger.end().Position {
		return
	}
	key := raising{at.sites[site].acceptor, v.ledger.at(old.Floor.Position + 1).Digest}
	if s.raised[key] == 0 {
		a := old.Clone()
		a.Raise(v.ledger.at(old.Floor.Position + 1).Chain)
		s.raised[key] = s.acceptorID(a)
	}
	at.sites[site].acceptor = s.raised[key]
	s.visit(at)
}

type delivery struct {
	acceptor acceptorID
	request  messageID
	site     uint32
}

// effect has an answer only if the request was granted.
type effect struct {
	acceptor acceptorID
	answer   answerID
}

// deliver brings a site one of the requests that were ever sent.
func (s *search) deliver(at state, v *view, site int, request messageID) {
	was, m := at.sites[site], s.messages.at(request)
	e := s.effectOf(delivery{was.acceptor, request, uint32(site)})
	at.sites[site].acceptor = e.acceptor
	switch {
	case e.answer == 0:
	case request == v.preparing[m.rank]:
		at.sites[site].promised[m.rank-1] = e.answer
	case m.accept != nil && e.acceptor != was.acceptor:
		at.view = s.withVote(v, request)
	}
	if at.sites[site] != was {
		s.visit(at)
	}
}

// effectOf runs the real acceptor.
func (s *search) effectOf(d delivery) effect {
	e, known := s.delivered[d]
	if known {
		return e
	}
	a, m, self := s.acceptors.at(d.acceptor).Clone(), s.messages.at(d.request), firstVoter(s.scope.sites[d.site:d.site+1])
	var answer paxos.Answer
	if m.prepare != nil {
		answer = a.PrepareAll(self, m.prepare.Epoch, m.prepare.Lead, m.prepare.Alone)
	} else {
		answer = a.Accept(self, m.accept.Epoch, paxos.VoteFor(m.accept.Position, m.accept.Lead.Ballot, m.accept.Value))
	}
	e.acceptor = s.acceptorID(a)
	if answer.Result == paxos.Granted {
		// The voter is put back on delivery, and nobody reads the rest of a grant.
		answer.Voter, answer.Highest, answer.Lead = txlog.Voter{}, paxos.Ballot{}, paxos.Lead{}
		e.answer = s.answers.intern(fingerprintOf(&answer), func() paxos.Answer { return answer })
	}
	s.delivered[d] = e
	return e
}

// describePath shows the acceptors at each state on the way to a failure.
func (s *search) describePath() string {
	var text strings.Builder
	for _, at := range s.path {
		fmt.Fprintf(&text, "%d requests", len(s.views.at(at.view).requests))
		for _, site := range at.sites[:len(s.scope.sites)] {
			a := s.acceptors.at(site.acceptor)
			fmt.Fprintf(&text, " | promised %s, floor %d%s", describeBallot(a.Lead.Ballot), a.Floor.Position, describeVotes(a.Votes))
		}
		text.WriteString("\n")
	}
	return text.String() + "the last input to run: " + s.lastInput
}
