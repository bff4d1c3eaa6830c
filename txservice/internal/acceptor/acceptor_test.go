package acceptor

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestPromisesAndVotesSurviveACrash(t *testing.T) {
	run(t, func(s *service) {
		s.accept(1, round(1), x, paxos.Granted)
		s.prepare(0, round(5), paxos.Granted)
		s.disk.Crash()

		s = s.another()
		if s.Acceptor.Highest() != 1 || s.heardLead != round(5) || !s.has(1, x) {
			s.Errorf("it opened with votes up to %d and the lead %v", s.Acceptor.Highest(), s.heardLead)
		}
		s.accept(1, round(4), y, paxos.Outbid)
		if reply := s.prepare(1, round(6), paxos.Granted); !votesFor(reply, x) {
			s.Errorf("the promise reports %v", reply.Answer.Votes)
		}
	})
}

func TestNoAnswerLeavesBeforeItsSwapAndThoseThatWaitShareTheNext(t *testing.T) {
	run(t, func(s *service) {
		release := make(chan struct{})
		s.onSwap(memstore.Hang(release))
		var granted atomic.Int32
		// Position 1 is asked twice, and the repeat changes nothing: it must wait too.
		for _, p := range []txlog.Position{1, 1, 2, 3, 4} {
			go func() {
				if reply, err := s.tryAccept(p, round(1), x); err == nil && reply.Answer.Result == paxos.Granted {
					granted.Add(1)
				}
			}()
			synctest.Wait()
		}
		if granted.Load() > 0 || s.Acceptor.Highest() > 0 {
			s.Fatal("a vote shows before it is stored")
		}
		close(release)
		synctest.Wait()
		if granted.Load() != 5 || s.swaps() != 2 || s.votesNoted.Load() != 2 {
			s.Errorf("%d votes took %d swaps, of which the site heard of %d", granted.Load(), s.swaps(), s.votesNoted.Load())
		}
	})
}

func TestRequestThatChangesNothingWritesNothing(t *testing.T) {
	run(t, func(s *service) {
		s.accept(1, round(2), x, paxos.Granted)
		s.accept(1, round(2), x, paxos.Granted)
		s.accept(1, round(1), y, paxos.Outbid)
		if s.swaps() != 1 {
			s.Errorf("one vote took %d swaps", s.swaps())
		}
	})
}

func TestRequestWhoseCallerHasGoneIsDropped(t *testing.T) {
	run(t, func(s *service) {
		ctx, cancel := context.WithCancel(s.Context())
		cancel()
		err := s.Prepare(ctx, &wire.Prepare{Epoch: 1, Lead: round(9)}, new(wire.Reply))
		if !errors.Is(err, context.Canceled) {
			s.Fatalf("got %v", err)
		}
		s.prepare(0, round(1), paxos.Granted)
	})
}

func TestRequestRunsAgainOnWhatAnotherServiceStored(t *testing.T) {
	run(t, func(s *service) {
		other := s.another()
		other.accept(1, round(1), x, paxos.Granted)
		if reply := s.prepare(1, round(2), paxos.Granted); !votesFor(reply, x) {
			s.Errorf("the promise reports %v", reply.Answer.Votes)
		}
		other.accept(1, paxos.Lead{Ballot: paxos.Ballot{Round: 1, Attempt: 1}}, y, paxos.Outbid)
	})
}

func TestCopyIsDroppedAfterASwapOfUnknownOutcome(t *testing.T) {
	run(t, func(s *service) {
		s.accept(1, round(1), x, paxos.Granted)
		s.onSwap(func(memstore.Op) error { return memstore.ErrAfter })
		if reply, err := s.tryPrepare(1, round(2)); err == nil || reply.Answer != nil {
			s.Fatalf("a swap that failed gave the answer %+v, %v", reply.Answer, err)
		}
		// By the old copy this repeats a vote, and would be granted with no swap.
		s.accept(1, round(1), x, paxos.Outbid)
	})
}

func TestSwapThatFindsItsOwnEarlierSelfStillGrants(t *testing.T) {
	run(t, func(s *service) {
		s.disk.SetFaults(memstore.Faults{Resent: 1})
		s.accept(1, round(1), x, paxos.Granted)
		if !s.has(1, x) {
			s.Error("the vote's value is not stored")
		}
	})
}

func TestFloorRisesOnlyToWhatIsApplied(t *testing.T) {
	run(t, func(s *service) {
		s.accept(1, round(1), x, paxos.Granted)
		s.accept(2, round(1), y, paxos.Granted)
		other := s.another()
		s.decided, s.applied = 2, 1
		if err := s.Acceptor.RaiseFloor(s.Context()); err != nil || s.Acceptor.Floor() != 1 {
			s.Fatalf("the floor is %d: %v", s.Acceptor.Floor(), err)
		}
		if s.has(1, x) || !s.has(2, y) {
			s.Error("the ring does not hold just the value above the floor")
		}
		s.applied = 2
		s.Acceptor.RaiseFloorSoon()
		synctest.Wait()

		other.accept(2, round(2), z, paxos.Decided)
		if other.heardFloor != 2 {
			s.Errorf("a service that has applied nothing heard of the floor %d", other.heardFloor)
		}
	})
}

func TestSlotHoldsTheValueOfItsLatestVote(t *testing.T) {
	run(t, func(s *service) {
		s.accept(1, round(1), x, paxos.Granted)
		s.accept(1, round(2), y, paxos.Granted)
		if s.has(1, x) || !s.has(1, y) {
			s.Error("a later vote did not replace the value")
		}
		// One swap drops position 1 and fills its slot again.
		s.decided, s.applied = 1, 1
		s.accept(1+txlog.Window, round(2), z, paxos.Granted)
		if !s.has(1+txlog.Window, z) {
			s.Error("the value is lost where the ring wraps")
		}
	})
}

func TestRecordThatHasGoneStopsTheService(t *testing.T) {
	run(t, func(s *service) {
		s.accept(1, round(1), x, paxos.Granted)
		s.disk.Lose(memstore.Records)
		s.options.Store = s.disk.Open()
		if _, err := s.tryPrepare(1, round(2)); !errors.Is(err, damage.ErrReplaced) || !s.options.Scope.Stopped() {
			s.Errorf("got %v; stopped: %t", err, s.options.Scope.Stopped())
		}
	})
}

func TestFirstVoteAndFirstReadCheckThatTheStoreIsTheSame(t *testing.T) {
	run(t, func(s *service) {
		s.replaced = damage.ErrReplaced
		if _, err := s.Standing(s.Context()); !errors.Is(err, damage.ErrReplaced) {
			s.Errorf("a standing got %v", err)
		}
	})
	run(t, func(s *service) {
		s.replaced = damage.ErrReplaced
		if _, err := s.tryAccept(1, round(1), x); !errors.Is(err, damage.ErrReplaced) {
			s.Errorf("an accept got %v", err)
		}
	})
}

func TestOpenAsksForMembersOnlyIfNothingIsStored(t *testing.T) {
	run(t, func(s *service) {
		errAsked := errors.New("asked for the first members")
		reopen := func() error {
			_, _, err := Open(s.Context(), s.options, "g", func() (txlog.Membership, error) { return txlog.Membership{}, errAsked })
			return err
		}
		if err := reopen(); !errors.Is(err, errAsked) {
			s.Errorf("with no record: %v", err)
		}
		s.prepare(0, round(1), paxos.Granted)
		if err := reopen(); err != nil {
			s.Errorf("with a record: %v", err)
		}
		if swapped, err := s.options.Store.Swap(s.Context(), "acceptor/g", 1, store.Change{Head: []byte{0xff}}); !swapped {
			s.Fatalf("cannot spoil the record: %v", err)
		}
		if err := reopen(); !errors.Is(err, store.ErrDamaged) || !s.options.Scope.Stopped() {
			s.Errorf("with a record that does not decode: %v", err)
		}
	})
}
