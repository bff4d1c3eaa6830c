package replica

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestWhatComesBeforeAProposeSharesAnEntry(t *testing.T) {
	s := newScript(t).elect()
	expect(s, "due", s.submitAny(0).ProposalsDue, true)
	expect(s, "route", s.submitAny(0).Route, Route{Way: AwaitPosition, Position: 1})
	sent := s.propose()
	expect(s, "messages", len(sent), 1)
	expect(s, "to", sent[0].To, []string{"a", "b", "c"})
	expect(s, "transactions", len(s.win(1).Decided[0].Entry.Txs), 2)
}

func TestConflictOrRepeatWaitsForWhatIsInItsWay(t *testing.T) {
	s := newScript(t).elect()
	flying, open := s.tx("x", 0), s.tx("y", 0)
	s.submit(flying)
	s.propose()
	s.submit(open)
	for tx, position := range map[*txlog.Tx]txlog.Position{flying: 1, s.tx("x", 0): 1, open: 2, s.tx("y", 0): 2} {
		expect(s, "route", s.submit(tx).Route, Route{Way: AwaitPosition, Position: position})
	}
	expect(s, "transactions", len(s.propose()[0].Accept.Value.Entry().Txs), 1)
}

func TestTransactionThatMissedADecisionIsNotAdmitted(t *testing.T) {
	s := newScript(t).elect()
	stale := s.tx("x", 0)
	s.fly(1)
	s.win(1)
	ready := s.submit(stale)
	expect(s, "route", ready.Route, Route{Way: AwaitPosition, Position: 0})
	expect(s, "due", ready.ProposalsDue, false)
}

func TestEntriesAreDecidedInOrder(t *testing.T) {
	s := newScript(t).elect()
	s.fly(2)
	expect(s, "decided", len(s.win(2).Decided), 0)
	expect(s, "decided", len(s.win(1).Decided), 2)
}

func TestFullerPipelineWaitsForFullerEntries(t *testing.T) {
	s := newScript(t).elect()
	s.fly(eagerFlights + 1)
	for _, needed := range []int{2, 5, 10} {
		for range needed - 1 {
			expect(s, "due", s.submitAny(0).ProposalsDue, false)
		}
		expect(s, "due", s.submitAny(0).ProposalsDue, true)
		s.propose()
	}
}

func TestLeaderRefusesCommitsAtEitherBoundOfItsQueue(t *testing.T) {
	for size, room := range map[int]txlog.Position{batchBytes: maxQueued, txlog.MaxValue: maxQueuedBytes / txlog.MaxValue} {
		s := newScript(t).elect()
		for p := range room {
			expect(s, "route", s.submitAny(size).Route, Route{Way: AwaitPosition, Position: p + 1})
		}
		route := s.submitAny(size).Route
		expect(s, "way", route.Way, Refuse)
		expect(s, "code", wire.CodeOf(route.Err), wire.Overloaded)
		expect(s, "entries that fit in flight", len(s.propose()), txlog.MaxTx/size)
		expect(s, "way", s.submitAny(size).Route.Way, AwaitPosition)
	}
}

func TestLeaderStaysWithinAWindowOfItsStore(t *testing.T) {
	s := newScript(t)
	s.learn(txlog.Window-1, 0)
	s.elect().fly(1)
	expect(s, "due", s.submitAny(0).ProposalsDue, false)
	expect(s, "due", s.applyThrough(1).ProposalsDue, true)
}

func TestNewsOfWhatWasChosenRidesAlongOrGoesOnce(t *testing.T) {
	s := newScript(t).elect()
	s.fly(1)
	s.win(1)
	s.submitAny(0)
	sent := s.propose()
	expect(s, "messages", len(sent), 1)
	expect(s, "chosen", sent[0].Accept.Chosen, 1)
	s.win(2)
	expect(s, "sent", s.propose(), []Message{{To: []string{"b", "c"}, Accept: &wire.Accept{Lead: s.Lead(), Chosen: 2}}})
	expect(s, "sent again", s.propose(), nil)
}

func TestEachEndOfATermSendsItsLastNotice(t *testing.T) {
	answer := func(site string, a paxos.Answer) Event {
		return Vote{Ballot: paxos.Ballot{Round: 1, Attempt: 7}, Position: 2, Site: site, Answer: a}
	}
	for name, events := range map[string][]Event{
		"a step down":   {StepDown{}},
		"a higher lead": {LeadSeen{Lead: leadOf("b", 2)}},
		"another value": {Decision{Position: 2, Value: valueOf(0, 0)}},
		"outbid":        {answer("b", paxos.Answer{Result: paxos.Outbid})},
		"decided":       {answer("b", paxos.Answer{Result: paxos.Decided, Floor: 2})},
		"no majority":   {answer("b", paxos.Answer{}), answer("b", paxos.Answer{}), answer("c", paxos.Answer{Result: paxos.Full})},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t).elect()
			s.fly(2)
			s.win(1)
			notice := &wire.Accept{Lead: s.Lead(), Chosen: 1}
			var ready Ready
			for _, event := range events {
				expect(s, "leading", s.Leading(), true)
				ready = s.step(event)
			}
			expect(s, "ended", ready.TermEnded && !s.Leading(), true)
			expect(s, "sent", ready.Send, []Message{{To: []string{"b", "c"}, Accept: notice}})
		})
	}
}

func TestLeaderPadsUpToAChangeOfSitesAndEndsThere(t *testing.T) {
	s := newScript(t).elect()
	s.submit(&txlog.Tx{Sites: new(members(2, "bcd"))})
	sent := len(s.propose())
	expect(s, "in flight", sent, maxFlights)
	for p := txlog.Position(1); s.Leading(); p++ {
		s.win(p)
		s.applyThrough(p)
		for _, m := range s.propose() {
			if !m.Accept.Notice() {
				sent++
			}
		}
	}
	expect(s, "proposed", sent, txlog.Window)
	expect(s, "members", s.Tip().Members, members(2, "bcd"))
}
