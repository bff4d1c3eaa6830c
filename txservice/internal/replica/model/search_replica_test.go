package model

import (
	"math"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// local is the state of one service: its replica, and the little that a driver keeps.
type local struct {
	replica *replica.Replica
	// rank is 1 or 2 for a service that campaigns, and orders their first ballots.
	rank uint64
	// epoch is that of its last campaign, and missing what that has to fetch.
	epoch   txlog.Epoch
	missing []replica.MissingValue
}

// message is a replica's prepare or accept. News of what was chosen always goes as
// a notice of its own, since a learner takes the two in one after the other anyway.
type message struct {
	rank    uint64
	prepare *wire.Prepare
	accept  *wire.Accept
	// inputs is what its being sent lets happen to the service of each rank.
	inputs [ranks]set[inputID]
	// granted are the inputs that bring an accept's first vote, and a majority's.
	granted [majority]inputID
}

// input is an event, or a few in a row, that may happen to a service.
type input struct {
	name   string
	happen func(*turn)
}

// move is what an input does to a local state.
type move struct {
	next localID
	// requests are for acceptors, and notices only for learners.
	requests, notices saidID
}

// turn is a move in the making, on a copy of the state.
type turn struct {
	*search
	*local
	requests, notices set[messageID]
	// outOfScope drops the move.
	outOfScope bool
}

// moveOf runs the real replica, once for each distinct state and input.
func (s *search) moveOf(from localID, in inputID) move {
	known := &s.locals.at(from).moves
	for len(*known) <= int(in) {
		*known = append(*known, move{})
	}
	if (*known)[in].next == 0 {
		(*known)[in] = s.run(from, s.inputs.at(in))
	}
	return (*known)[in]
}

func (s *search) run(from localID, in input) move {
	s.lastInput = in.name
	// Most inputs change nothing, and leave the copy fit for the next.
	if s.spareOf != from {
		s.spare = clone(s.locals.at(from).local)
	}
	t := turn{search: s, local: s.spare}
	in.happen(&t)
	if t.outOfScope {
		s.spareOf = 0
		return move{next: from}
	}
	s.spareOf = s.localID(s.spare)
	return move{s.spareOf, s.saidID(t.requests), s.saidID(t.notices)}
}

// step does what the Ready says. The store applies, and memory evicts, at once.
func (t *turn) step(event replica.Event) replica.Ready {
	t.steps++
	ready := t.replica.Step(dawn, event)
	t.coverage.noteStep(event, &ready)
	if len(ready.Decided) > 0 {
		t.replica.Step(dawn, replica.Applied{Through: *t.replica.Tip()})
		t.replica.Step(dawn, replica.Evict{Bytes: math.MaxInt32})
	}
	for _, m := range ready.Send {
		t.send(*m.Accept)
	}
	if ready.Task != nil || ready.CampaignEnded {
		t.missing = nil
	}
	switch task := ready.Task.(type) {
	case replica.AwaitTurn:
		t.step(replica.TurnCame{Attempt: t.rank, WallClock: t.wallClock()})
	case replica.Poll:
		t.step(replica.Polled{})
	case replica.Prepare:
		t.requests.add(t.prepareID(t.rank, task.Request))
	case replica.Fetch:
		t.missing = task.Missing
	}
	return ready
}

// wallClock differs between the leaders, so that their no-ops do.
func (t *turn) wallClock() time.Time { return dawn.Add(time.Duration(t.rank) * time.Second) }

func (t *turn) send(accept wire.Accept) {
	if accept.Chosen > 0 {
		t.notices.add(t.acceptID(t.rank, &wire.Accept{Lead: accept.Lead, Chosen: accept.Chosen}))
	}
	switch {
	case accept.Notice():
	case accept.Position > t.scope.last():
		t.outOfScope = true
	default:
		own := accept.Value.Entry().Time == t.wallClock().UnixMilli()
		t.coverage.hitIf(accept.Adopted && own, gapFilled)
		t.coverage.hitIf(accept.Adopted && !own, adoption)
		t.coverage.hitIf(accept.Position == t.replica.Tip().Position+3, fullPipeline)
		accept.Chosen, accept.Adopted = 0, false
		t.requests.add(t.acceptID(t.rank, &accept))
	}
}

// The inputs that need no message.

// campaign begins at most one in each epoch.
func (t *turn) campaign() {
	if epoch := t.replica.Tip().Members.Epoch; epoch > t.epoch && (t.epoch == 0 || t.rank <= t.scope.returning) {
		t.epoch = epoch
		t.step(replica.Submit{Outlook: replica.Outlook{LeaderIsSelf: true}})
		t.outOfScope = t.requests == set[messageID]{}
	}
}

func (t *turn) propose() { t.step(replica.Propose{WallClock: t.wallClock()}) }

// offer submits a leader's transactions in order, until it proposes one.
func (t *turn) offer() {
	if !t.replica.Leading() {
		return
	}
	for _, tx := range t.scope.transactions(t.rank) {
		v, fate := txlog.NewValidator(tx), txlog.Open
		for fate == txlog.Open && v.Through < t.replica.Tip().Position {
			fate = v.See(t.ledger.at(v.Through + 1).Record).Fate
		}
		if fate == txlog.Open && t.step(replica.Submit{Validator: &v}).ProposalsDue {
			t.propose()
			return
		}
	}
	t.outOfScope = true
}

func (t *turn) fetch() {
	var values []txlog.Value
	for _, m := range t.missing {
		values = append(values, t.values[m.Vote.Hash])
	}
	t.step(replica.Fetched{Values: values})
}

// ownInputs returns what may happen to a service that campaigns, at any time.
func (s *search) ownInputs() (inputs set[inputID]) {
	inputs.add(s.inputID("campaign", (*turn).campaign))
	inputs.add(s.inputID("propose", (*turn).propose))
	inputs.add(s.inputID("offer", (*turn).offer))
	inputs.add(s.inputID("fetch", (*turn).fetch))
	inputs.add(s.eventsID(replica.CaughtUp{}))
	inputs.add(s.eventsID(replica.StepDown{}))
	inputs.add(s.eventsID(abandon))
	return inputs
}

func (s *search) inputID(name string, happen func(*turn)) inputID {
	return s.inputs.intern(fingerprintOf(&name), func() input { return input{name, happen} })
}

func (s *search) eventsID(events ...replica.Event) inputID {
	return s.inputs.intern(fingerprintOf(&events), func() input { return inputOf(events) })
}

func inputOf(events []replica.Event) input {
	in := input{happen: func(t *turn) {
		for _, event := range events {
			t.step(event)
		}
	}}
	for _, event := range events {
		in.name += describeEvent(event) + "; "
	}
	return in
}

// The inputs that messages bring. A refusal can only end a term, so each kind is
// taken to be possible once its accept is out, whatever the acceptors hold.

func (s *search) prepareID(rank uint64, prepare *wire.Prepare) messageID {
	return s.messages.intern(fingerprintOf(prepare), func() *message {
		m := &message{rank: rank, prepare: prepare}
		for other := range m.inputs {
			m.inputs[other].add(s.eventsID(replica.LeadSeen{Lead: prepare.Lead}))
		}
		return m
	})
}

func (s *search) acceptID(rank uint64, accept *wire.Accept) messageID {
	return s.messages.intern(fingerprintOf(accept), func() *message {
		m := &message{rank: rank, accept: accept}
		for other := range m.inputs {
			m.inputs[other].add(s.eventsID(replica.Proposal{Accept: accept}))
		}
		if accept.Notice() {
			return m
		}
		s.values[accept.Value.Hash] = accept.Value
		voters := s.scope.start.MembersAt(accept.Position)
		for i := range m.granted {
			m.granted[i] = s.votesID(accept, voters.Members[:i+1], paxos.Granted)
		}
		for _, result := range []paxos.Result{0, paxos.Outbid, paxos.Decided} {
			m.inputs[rank].add(s.votesID(accept, voters.Members, result))
		}
		return m
	})
}

// votesID returns the input in which some sites give one answer to an accept.
func (s *search) votesID(accept *wire.Accept, from []txlog.Member, result paxos.Result) inputID {
	var votes []replica.Event
	for _, member := range from {
		answer := paxos.Answer{Result: result, Voter: member.Voter, Ballot: accept.Lead.Ballot}
		votes = append(votes, replica.Vote{Ballot: answer.Ballot, Position: accept.Position, Site: member.Site, Answer: answer})
	}
	return s.eventsID(votes...)
}
