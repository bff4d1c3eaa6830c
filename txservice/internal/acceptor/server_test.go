package acceptor

import (
	"bytes"
	"context"
	"errors"
	"testing"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestSiteAnswersNothingBeforeItIsVetted(t *testing.T) {
	run(t, func(s *service) {
		s.unvetted = context.DeadlineExceeded
		_, prepareErr := s.tryPrepare(1, round(1))
		_, acceptErr := s.tryAccept(1, round(1), x)
		_, standingErr := s.Standing(s.Context())
		if prepareErr == nil || acceptErr == nil || standingErr == nil || s.swaps() > 0 {
			s.Errorf("got %v, %v and %v, with %d swaps", prepareErr, acceptErr, standingErr, s.swaps())
		}
	})
}

func TestStandingComesFromTheStore(t *testing.T) {
	run(t, func(s *service) {
		other := s.another()
		other.applied = 2
		other.accept(7, round(1), x, paxos.Granted)
		standing, err := s.Standing(s.Context())
		if want := (wire.Standing{Voter: self, Highest: 7, Floor: 2}); err != nil || *standing != want || s.swaps() > 0 {
			s.Errorf("got %+v, %v, with %d swaps", standing, err, s.swaps())
		}
	})
}

func TestStandingFromASharedStoreNeedsAWriteToSucceed(t *testing.T) {
	run(t, func(s *service) {
		s.options.SharesStore = func() bool { return true }
		if _, err := s.Standing(s.Context()); err != nil {
			s.Fatal(err)
		}
		s.onSwap(func(memstore.Op) error { return memstore.ErrInjected })
		if standing, err := s.Standing(s.Context()); !errors.Is(err, memstore.ErrInjected) {
			s.Errorf("a store that only reads gave %+v, %v", standing, err)
		}
	})
}

func TestMalformedValueGetsAVoteOnlyIfAdoptedOrTheServicesOwn(t *testing.T) {
	fromTheFuture := (&txlog.Entry{Txs: []txlog.Tx{{ID: txlog.ID{Begin: 9}}}}).Value()
	for name, c := range map[string]struct {
		req   wire.Accept
		voted bool
	}{
		"empty":     {wire.Accept{Lead: round(1), Adopted: true}, false},
		"too large": {wire.Accept{Lead: round(1), Adopted: true, Value: txlog.Value{Bytes: make([]byte, maxEntry+1)}}, false},
		"malformed": {wire.Accept{Lead: round(1), Value: fromTheFuture}, false},
		"adopted":   {wire.Accept{Lead: round(1), Value: fromTheFuture, Adopted: true}, true},
		"its own":   {wire.Accept{Lead: round(7), Value: fromTheFuture}, true},
	} {
		run(t, func(s *service) {
			s.leads = round(7)
			c.req.Epoch, c.req.Position = 1, 1
			err := s.Accept(s.Context(), &c.req, new(wire.Reply))
			voted, heard := s.Acceptor.Highest() == 1, s.proposalsHeard.Load() == 1
			if voted != c.voted || heard != c.voted || !voted && wire.CodeOf(err) != wire.Invalid {
				s.Errorf("%s: voted: %t, heard: %t, %v", name, voted, heard, err)
			}
		})
	}
}

func TestLearnerHearsNoticesAndProposalsThatGetNoVote(t *testing.T) {
	run(t, func(s *service) {
		s.prepare(0, round(5), paxos.Granted)
		s.accept(1, round(1), x, paxos.Outbid)
		if _, err := s.tryAccept(0, round(6), txlog.Value{}); err != nil || s.proposalsHeard.Load() != 2 || s.swaps() != 1 {
			s.Errorf("it heard %d of 2, with %d swaps: %v", s.proposalsHeard.Load(), s.swaps(), err)
		}
	})
}

func TestDecidedPositionIsAnsweredFromMemoryWithEntriesThatFit(t *testing.T) {
	for size, want := range map[int]int{wire.InlineBytes: 1, wire.InlineBytes + 1: 0} {
		run(t, func(s *service) {
			s.decided = 3
			s.disk.SetFaults(memstore.Faults{Error: 1})
			s.recent = []txlog.Logged{{Value: txlog.NewValue(make([]byte, size))}}
			if reply := s.prepare(3, round(1), paxos.Decided); reply.Answer.Floor != 3 || len(reply.Entries) != want {
				s.Errorf("with an entry of %d bytes: the floor %d and %d entries", size, reply.Answer.Floor, len(reply.Entries))
			}
		})
	}
}

func TestPromiseCarriesTheVotedValuesThatAreInMemoryAndFit(t *testing.T) {
	run(t, func(s *service) {
		large := txlog.NewValue(bytes.Repeat([]byte{0xff}, wire.InlineBytes+1))
		s.inMemory = []txlog.Value{x, large}
		for i, v := range []txlog.Value{x, y, large} {
			s.accept(txlog.Position(i+1), round(1), v, paxos.Granted)
		}
		for p, want := range map[txlog.Position]int{1: 1, 2: 0, 3: 0} {
			if got := len(s.prepare(p, round(2), paxos.Granted).Values); got != want {
				s.Errorf("the promise at %d carries %d values", p, got)
			}
		}
		if got := len(s.prepare(0, round(3), paxos.Granted).Values); got != 2 {
			s.Errorf("the range promise, which has more room, carries %d values", got)
		}
		s.disk.SetFaults(memstore.Faults{Error: 1})
		if !s.has(3, large) {
			s.Error("a value that is in memory cannot be fetched")
		}
	})
}

func TestSiteALittleBehindCatchesUpAndVotesLate(t *testing.T) {
	for _, c := range []struct {
		at, willApply txlog.Position
		want          paxos.Result
	}{
		{txlog.Window + 5, 5, paxos.Granted},
		{txlog.Window + 5, 4, paxos.Full},
		{2*txlog.Window + 1, 2 * txlog.Window, paxos.Full}, // too far to wait for
	} {
		run(t, func(s *service) {
			s.willApply = c.willApply
			s.accept(c.at, round(1), x, c.want)
			if goal := txlog.Position(s.goal.Load()); goal != c.at-txlog.Window {
				s.Errorf("asked at %d, it catches up with %d", c.at, goal)
			}
		})
	}
}
