package replica

import (
	"errors"
	"testing"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// taskOf names the next task, or how the campaign ended.
func taskOf(ready Ready) string {
	switch ready.Task.(type) {
	case AwaitLog:
		return "catch up"
	case Prepare:
		return "prepare"
	}
	switch {
	case errors.Is(ready.CampaignErr, ErrLeaderAlive):
		return "leader alive"
	case errors.Is(ready.CampaignErr, errOutbid):
		return "outbid"
	case ready.CampaignEnded && ready.CampaignErr == nil:
		return "over"
	}
	return "neither"
}

func TestPreVote(t *testing.T) {
	rival, silent, ended := leadOf("b", 2), Outlook{LeaderOutOfReach: true}, Outlook{LeaderIsSelf: true}
	for name, c := range map[string]struct {
		outlook  Outlook
		standing wire.Standing
		want     string
	}{
		"nobody hears the leader":       {silent, wire.Standing{}, "prepare"},
		"another site hears it":         {silent, wire.Standing{Leader: &rival}, "leader alive"},
		"it is heard but has ended":     {ended, wire.Standing{Leader: &rival}, "prepare"},
		"another site hears an earlier": {silent, wire.Standing{Leader: new(leadOf("c", 1))}, "prepare"},
		"another site hears a later":    {ended, wire.Standing{Leader: new(leadOf("c", 3))}, "outbid"},
		"a window behind":               {silent, wire.Standing{Floor: txlog.Window}, "prepare"},
		"further behind":                {silent, wire.Standing{Floor: txlog.Window + 1}, "catch up"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t)
			s.step(LeadSeen{Lead: rival})
			s.step(Submit{Outlook: c.outlook})
			expect[Task](s, "task", s.step(TurnCame{}).Task, Poll{Voters: members(1, "abc")})
			expect(s, "next", taskOf(s.step(Polled{Standings: []*wire.Standing{{}, &c.standing}})), c.want)
		})
	}
}

func TestLeaderThatAppearsBeforeThePrepareGetsItsChance(t *testing.T) {
	s := newScript(t)
	s.step(Submit{})
	s.step(LeadSeen{Lead: leadOf("b", 1)})
	expect(s, "next", taskOf(s.step(TurnCame{})), "over")
	expect(s, "leading", s.Leading(), false)
}

func TestNextBallotIsAboveTheOneThatOutbid(t *testing.T) {
	s := newScript(t)
	refusal := paxos.Answer{Result: paxos.Outbid, Ballot: s.prepare(), Highest: paxos.Ballot{Round: 8}}
	expect(s, "next", taskOf(s.promise(refusal)), "outbid")
	expect(s, "round", s.prepare().Round, 9)
}

func TestLostCampaignSaysWhyEachSiteGaveNoPromise(t *testing.T) {
	s := newScript(t)
	ballot := s.prepare()
	stranger := Promise{Ballot: ballot, Site: "b", Answer: paxos.Answer{Result: paxos.Stranger, Floor: 70}}
	expect(s, "behind", s.step(stranger).Behind, 70)
	err := s.step(Promise{Ballot: ballot, Site: "c", Err: errors.New("site c is down")}).CampaignErr
	expect(s, "error", err.Error(), "no majority of sites answers: site b does not vote in epoch 1; site c is down")
}

func TestTakeoverPullsTheLogFetchesValuesAndFillsGaps(t *testing.T) {
	s, sentAlong, large := newScript(t), valueOf(3, 0), valueOf(4, 0)
	vote := paxos.VoteFor(4, paxos.Ballot{}, large)
	promise := grant("b", s.prepare(), paxos.VoteFor(3, paxos.Ballot{}, sentAlong), vote)
	promise.Floor = 1
	expect[Task](s, "task", s.promise(promise, sentAlong).Task, PullLog{Through: 1})
	s.learn(1, 0)
	expect[Task](s, "task", s.step(CaughtUp{}).Task, Fetch{Missing: []MissingValue{{Vote: vote, Holders: []string{"b"}}}})
	expect(s, "adopted", s.step(Fetched{Values: []txlog.Value{large}}).Adopted, 3)

	s.submitAny(0)
	sent := s.propose()
	expect(s, "the filler's prefix", sent[0].Accept.Value.Entry().Prev, s.Tip().Digest)
	expect(s, "values", []txlog.Value{sent[1].Accept.Value, sent[2].Accept.Value}, []txlog.Value{sentAlong, large})
	expect(s, "marked as adopted", []bool{sent[2].Accept.Adopted, sent[3].Accept.Adopted}, []bool{true, false})
}

func TestSurvivorAsksOnlyItselfAndOnlyInItsEpoch(t *testing.T) {
	for alone, want := range map[txlog.Epoch][]string{1: {"a", "b"}, 2: {"a"}} {
		s := scriptFrom(t, txlog.Genesis("g", members(2, "ab")))
		s.step(Submit{})
		prepare := s.step(TurnCame{Alone: alone}).Task.(Prepare)
		expect(s, "to", prepare.To, want)
		expect(s, "alone", prepare.Request.Alone, alone == 2)
	}
}
