package paxos

import (
	"slices"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

func expectRefusal(t *testing.T, what string, got Answer, want Result) {
	t.Helper()
	if got.Result != want {
		t.Errorf("%s: refusal %d, want %d", what, got.Result, want)
	}
}

func TestBallotsOrderByRoundThenAttempt(t *testing.T) {
	rising := []Ballot{{}, {0, 9}, Ballot{0, 9}.Next(1), {1, 2}, {2, 0}}
	for i, low := range rising {
		for _, high := range rising[i+1:] {
			if !low.Less(high) || high.Less(low) || low.Less(low) || low.Max(high) != high || high.Max(low) != high {
				t.Errorf("%v is not below %v", low, high)
			}
		}
	}
}

func TestAcceptorServesOnlyTheWindowAboveItsFloor(t *testing.T) {
	a := newAcceptor(3)
	raise(a, 10)
	raise(a, 5)
	for p, want := range map[txlog.Position]Result{6: Decided, 10: Decided, 11: Granted, 10 + txlog.Window: Granted, 11 + txlog.Window: Full} {
		promise := a.Prepare(voter(0), epoch, p, ballot(1))
		if expectRefusal(t, "prepare", promise, want); promise.Floor != 10 {
			t.Errorf("the answer at %d reports floor %d", p, promise.Floor)
		}
		expectRefusal(t, "accept", a.Accept(voter(0), epoch, vote(p, 1, 1)), want)
	}
	if raise(a, 11); len(a.Votes) != 1 || len(a.Promises) != 1 || a.Highest() != 10+txlog.Window {
		t.Errorf("after raising the floor: %+v", a)
	}
}

func TestRingIsBoundedInBytesYetDrains(t *testing.T) {
	a := newAcceptor(3)
	accept := func(p txlog.Position, round, size int) Answer {
		return a.Accept(voter(0), epoch, Vote{Position: p, Ballot: ballot(round), Size: size})
	}
	expectRefusal(t, "up to the bound", accept(2, 1, RingBytes), Granted)
	expectRefusal(t, "one byte more", accept(3, 1, 1), Full)
	expectRefusal(t, "replacing a vote", accept(2, 2, RingBytes), Granted)
	expectRefusal(t, "just above the floor", accept(1, 1, txlog.MaxTx), Granted)
	expectRefusal(t, "a repeat in a full ring", accept(2, 2, RingBytes), Granted)
}

func TestAcceptorVotesOnlyInThePositionsMembership(t *testing.T) {
	a := newAcceptor(3)
	a.Floor.Pending, a.Floor.PendingAt = members(2), 5
	a.Floor.Pending.Epoch++
	reborn := txlog.Voter{Site: "a", Incarnation: 8}
	for _, test := range []struct {
		self  txlog.Voter
		epoch txlog.Epoch
		p     txlog.Position
		want  Result
	}{
		{voter(0), 1, 4, Granted}, {voter(0), 2, 4, Stranger}, {voter(0), 1, 5, Stranger}, {voter(0), 2, 5, Granted},
		{voter(2), 1, 4, Granted}, {voter(2), 2, 5, Stranger}, {reborn, 1, 4, Stranger},
	} {
		expectRefusal(t, "prepare", a.Clone().Prepare(test.self, test.epoch, test.p, ballot(1)), test.want)
		expectRefusal(t, "accept", a.Clone().Accept(test.self, test.epoch, vote(test.p, 1, 1)), test.want)
	}
	lead := Lead{Ballot: ballot(1)}
	expectRefusal(t, "a range in the next epoch", a.PrepareAll(voter(0), 2, lead, false), Granted)
	expectRefusal(t, "a range in an unknown epoch", a.PrepareAll(voter(0), 3, lead, false), Stranger)
	expectRefusal(t, "a range from a new incarnation", a.PrepareAll(reborn, 1, lead, false), Stranger)
}

func TestSiteThatWentAloneGivesNoSinglePromise(t *testing.T) {
	a := newAcceptor(2)
	a.PrepareAll(voter(0), epoch, Lead{Ballot: ballot(1)}, true)
	expectRefusal(t, "prepare", a.Prepare(voter(0), epoch, 1, ballot(2)), Stranger)
}

func TestRangePromiseMustBeatEveryPosition(t *testing.T) {
	a := newAcceptor(3)
	a.Prepare(voter(0), epoch, 7, ballot(3))
	a.Accept(voter(0), epoch, vote(9, 5, 1))
	for _, round := range []int{2, 4} {
		refusal := leading.prepare(a, 0, round)
		if expectRefusal(t, "a lower range", refusal, Outbid); refusal.Highest != ballot(5) {
			t.Errorf("the refusal names %v", refusal.Highest)
		}
	}
	expectRefusal(t, "a higher range", leading.prepare(a, 0, 6), Granted)
	expectRefusal(t, "a vote beneath it", a.Accept(voter(0), epoch, vote(30, 5, 1)), Outbid)
}

func promise(site int, votes ...Vote) Answer {
	return Answer{Result: Granted, Voter: voter(site), Ballot: ballot(9), Votes: votes}
}

func TestTallyCountsOnlyMembersGrantsOfItsBallot(t *testing.T) {
	for name, change := range map[string]func(*Answer){
		"refusal":         func(a *Answer) { a.Result = Outbid },
		"empty":           func(a *Answer) { *a = Answer{} },
		"another ballot":  func(a *Answer) { a.Ballot.Attempt++ },
		"another site":    func(a *Answer) { a.Voter = voter(0) },
		"new incarnation": func(a *Answer) { a.Voter.Incarnation++ },
	} {
		tally, second := count(9, []Answer{promise(0), {}, {}}), promise(1)
		change(&second)
		tally.Add("b", second)
		tally.Add("d", promise(3))
		if tally.Won() || tally.Lost() {
			t.Errorf("%s: won %v, lost %v", name, tally.Won(), tally.Lost())
		}
		if tally.Add("c", Answer{}); !tally.Lost() {
			t.Errorf("%s: not lost after two refusals", name)
		}
		if tally.Add("b", promise(1)); !tally.Won() || tally.Lost() {
			t.Errorf("%s: a later grant does not count", name)
		}
	}
}

func TestChoose(t *testing.T) {
	v1, v3, w2 := vote(1, 1, 1), vote(1, 3, 1), vote(1, 2, 2)
	for name, test := range map[string]struct {
		promises []Answer
		combine  bool
		want     Choice
	}{
		"no votes":                  {[]Answer{promise(0), promise(1), {}}, false, Choice{Step: Free}},
		"votes at other positions":  {[]Answer{promise(0, vote(2, 1, 1)), promise(1, vote(2, 1, 1)), {}}, false, Choice{Step: Free}},
		"highest ballot":            {[]Answer{promise(0, v1), promise(1, w2), promise(2)}, false, Choice{Forced, []Vote{w2}}},
		"no value can have won":     {[]Answer{promise(0, v1), promise(1, w2), promise(2)}, true, Choice{Free, []Vote{w2, v1}}},
		"an unheard site may tip":   {[]Answer{promise(0, v1), promise(1), {}}, true, Choice{Forced, []Vote{v1}}},
		"majority at one ballot":    {[]Answer{promise(0, v1), promise(1, v1), {}}, true, Choice{Chosen, []Vote{v1}}},
		"majority across ballots":   {[]Answer{promise(0, v1), {}, promise(2, v3)}, true, Choice{Forced, []Vote{v3}}},
		"half of four is no winner": {[]Answer{promise(0, v1), promise(1, v1), promise(2), promise(3)}, true, Choice{Free, []Vote{v1}}},
	} {
		if got := count(9, test.promises).Choose(1, test.combine); got.Step != test.want.Step || !slices.Equal(got.Votes, test.want.Votes) {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
	if got := count(9, []Answer{promise(0, v1), promise(1, w2), promise(2, v3)}).Holders(v3); !slices.Equal(got, []string{"a", "c"}) {
		t.Errorf("the holders are %v", got)
	}
}
