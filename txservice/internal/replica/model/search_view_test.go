package model

import (
	"cmp"
	"slices"

	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// view is all of a state but its acceptors: the services, and so the network, and
// the votes that were ever cast.
type view struct {
	viewKey
	ledger *ledger
	// requests are those in the network, in order of position.
	requests []messageID

	// The views that follow it, as far as they have been needed.
	afterVote     map[messageID]viewID
	afterPromises map[promises]viewID
	afterRequest  []viewID
}

type viewKey struct {
	clouds [ranks]cloudID
	// voted and won hold the accepts that one site, and a majority, has voted for.
	// Which sites those were makes no difference to anyone.
	voted, won set[messageID]
	// preparing is the prepare whose promises each service has yet to hear.
	preparing [ranks]messageID
}

// promises is a majority's answers to the prepare of a service.
type promises struct {
	rank    int
	answers [majority]answerID
}

// settle lets each service hear all that there is to hear, and checks the result.
func (s *search) settle(key viewKey) viewID {
	var inputs [ranks]set[inputID]
	requests := s.requestsIn(key)
	s.ledger = s.countVotes(key, requests, &inputs)
	for _, e := range s.ledger.log[1:] {
		for rank := range inputs {
			inputs[rank] = inputs[rank].union(s.inputsOfChosen(&e))
		}
	}
	// What one service hears may lead to a notice, which the others then hear.
	for before := (viewKey{}); before != key; {
		before = key
		for id := range s.saidIn(key).all() {
			for rank := range inputs {
				inputs[rank] = inputs[rank].union(s.messages.at(id).inputs[rank])
			}
		}
		for rank, id := range key.clouds {
			key.clouds[rank] = s.widen(id, inputs[rank])
			tip := s.clouds.at(key.clouds[rank]).furthest
			s.ledger.checkDecided(tip.Position, tip.Digest)
		}
	}
	return s.views.intern(key, func() *view {
		return &view{viewKey: key, ledger: s.ledger, requests: requests, afterVote: map[messageID]viewID{}, afterPromises: map[promises]viewID{}}
	})
}

func (s *search) saidIn(key viewKey) (said set[messageID]) {
	for _, id := range key.clouds {
		said = said.union(s.clouds.at(id).said)
	}
	return said
}

func (s *search) requestsIn(key viewKey) []messageID {
	position := func(id messageID) int {
		if accept := s.messages.at(id).accept; accept != nil {
			return int(accept.Position)
		}
		return -1
	}
	requests := slices.DeleteFunc(slices.Collect(s.saidIn(key).all()), func(id messageID) bool { return position(id) == 0 })
	slices.SortStableFunc(requests, func(a, b messageID) int { return cmp.Compare(position(a), position(b)) })
	return requests
}

// countVotes shows the votes to a new ledger, and offers them to their leaders, as
// if the first members had cast them.
func (s *search) countVotes(key viewKey, requests []messageID, inputs *[ranks]set[inputID]) *ledger {
	l := newLedger(s.scope.start)
	for _, id := range requests {
		m := s.messages.at(id)
		if !key.voted.has(id) {
			continue
		}
		votes, p := 1, m.accept.Position
		if key.won.has(id) {
			votes = majority
			s.coverage.hitIf(l.choices[p].chosen(), chosenTwice)
			s.coverage.hitIf(m.accept.Epoch > 1, newSitesChoose)
		}
		for i, member := range l.membersAt(p).Members[:votes] {
			l.recordVote(member.Voter, p, m.accept.Lead.Ballot, m.accept.Value)
			inputs[m.rank].add(m.granted[i])
		}
	}
	return l
}

// inputsOfChosen returns the ways in which catch-up may bring an entry.
func (s *search) inputsOfChosen(e *replica.Entry) set[inputID] {
	inputs, known := s.catchUp[e.Digest]
	if !known {
		inputs.add(s.eventsID(replica.Decision{Position: e.Position, Value: e.Value}))
		inputs.add(s.eventsID(replica.Skip{To: e.Chain}))
		s.catchUp[e.Digest] = inputs
	}
	return inputs
}

// withVote returns the view after one more site has voted for an accept.
func (s *search) withVote(v *view, accept messageID) viewID {
	if v.afterVote[accept] == 0 {
		key := v.viewKey
		if key.voted.has(accept) {
			key.won.add(accept)
		}
		key.voted.add(accept)
		v.afterVote[accept] = s.settle(key)
	}
	return v.afterVote[accept]
}

// withPromises returns the view after a service has heard a majority's promises, or
// 0 if its campaign has surely ended.
func (s *search) withPromises(v *view, p promises) viewID {
	next, known := v.afterPromises[p]
	if !known {
		key := v.viewKey
		s.ledger = v.ledger
		key.clouds[p.rank] = s.cloudWithPromises(s.clouds.at(key.clouds[p.rank]), key.preparing[p.rank], p)
		key.preparing[p.rank] = 0
		if key.clouds[p.rank] != 0 {
			next = s.settle(key)
		}
		v.afterPromises[p] = next
	}
	return next
}

// cloudWithPromises brings the promises as if the first members had given them.
func (s *search) cloudWithPromises(c *cloud, prepare messageID, p promises) cloudID {
	if _, known := c.afterPromises[p]; !known {
		voters := s.scope.members(s.messages.at(prepare).prepare.Epoch)
		var events []replica.Event
		for i, id := range p.answers {
			answer := s.answers.at(id)
			answer.Voter = voters.Members[i].Voter
			events = append(events, replica.Promise{Ballot: answer.Ballot, Site: answer.Voter.Site, Answer: answer})
		}
		c.afterPromises[p] = s.force(c, inputOf(events))
	}
	return c.afterPromises[p]
}

// withRequests returns a view for each set of requests that any service may send next.
func (s *search) withRequests(v *view) []viewID {
	if v.afterRequest == nil {
		v.afterRequest = []viewID{}
		for rank, id := range v.clouds {
			s.ledger = v.ledger
			for _, branch := range s.branchesOf(id) {
				v.afterRequest = append(v.afterRequest, s.settle(s.withCloud(v.viewKey, rank, branch)))
			}
		}
	}
	return v.afterRequest
}

func (s *search) withCloud(key viewKey, rank int, next cloudID) viewKey {
	for id := range s.clouds.at(next).said.without(s.clouds.at(key.clouds[rank]).said).all() {
		if s.messages.at(id).prepare != nil {
			key.preparing[rank] = id
		}
	}
	key.clouds[rank] = next
	return key
}
