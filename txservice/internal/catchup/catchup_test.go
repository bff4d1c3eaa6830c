package catchup

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// moment is long enough for a catcher to try each of its means.
const moment = scripted.Timeout / 4

// catcherRig is a catcher whose means count their calls.
type catcherRig struct {
	*scripted.Sites
	*Catcher
	log     *fakeLog
	contact fakeContact

	// offered is how far a pull can bring the log. With failing set, it is cut short.
	offered atomic.Uint64
	failing atomic.Bool
	// noOpAt, if set, is where a leader elsewhere decides the no-op that finishes a position.
	noOpAt          atomic.Uint64
	pulls, finishes atomic.Int64
}

// withCatcher starts with sites that have voted up to highest, and will send nothing.
func withCatcher(t *testing.T, highest txlog.Position, test func(*catcherRig)) {
	scripted.Run(t, func(s *scripted.Sites) {
		s.Script(func(site string, _ *wire.Request) *wire.Reply {
			return &wire.Reply{Standing: &wire.Standing{Voter: scripted.Voter(site), Highest: highest}}
		}, "a", "b", "c")
		r := &catcherRig{Sites: s, log: newLog()}
		r.Catcher = new(NewCatcher(NewShared(newOptions(s, &r.contact)), "g", r.log, r, r))
		test(r)
	})
}

func (r *catcherRig) Pull() (moved bool, err error) {
	r.pulls.Add(1)
	if r.failing.Load() {
		return false, errors.New("cut short")
	}
	for uint64(r.log.Tip().Position) < r.offered.Load() {
		r.log.advance()
		moved = true
	}
	return moved, nil
}

func (r *catcherRig) FinishNext(context.Context) (txlog.Position, error) {
	r.finishes.Add(1)
	time.Sleep(scripted.RoundTrip)
	if r.noOpAt.Load() == 0 {
		r.log.advance()
	}
	return txlog.Position(r.noOpAt.Load()), nil
}

func (r *catcherRig) expectAfter(wait time.Duration, tip txlog.Position, finishes int64) {
	r.T.Helper()
	time.Sleep(wait)
	if got := r.log.Tip().Position; got != tip || r.finishes.Load() != finishes {
		r.T.Fatalf("the tip is %d after %d finishes, want %d after %d", got, r.finishes.Load(), tip, finishes)
	}
}

func TestNewsThatIsOnlyLateIsNotFetched(t *testing.T) {
	withCatcher(t, 1, func(r *catcherRig) {
		time.AfterFunc(reorderGrace/2, r.log.advance)
		r.StartCatchUp(1)
		r.expectAfter(moment, 1, 0)
		if r.pulls.Load() != 0 {
			r.T.Error("it pulled")
		}
	})
}

func TestOnlyWhatCannotBeFetchedIsFinished(t *testing.T) {
	withCatcher(t, 5, func(r *catcherRig) {
		r.offered.Store(3)
		r.StartSettling(5)
		r.expectAfter(moment, 5, 2)
	})
}

func TestLogIsPaddedOnlyUpToAMajoritysVotes(t *testing.T) {
	withCatcher(t, 2, func(r *catcherRig) {
		r.StartCatchUp(1000)
		r.expectAfter(moment, 2, 2)
		pulls := r.pulls.Load()
		r.Tick(0)
		r.expectAfter(2*moment, 2, 2)
		if r.pulls.Load() != pulls || r.Behind() {
			r.T.Error("the false claim is still a goal")
		}
	})
}

func TestClaimOutlastsTheLossOfAMajority(t *testing.T) {
	withCatcher(t, 0, func(r *catcherRig) {
		r.Reply(scripted.Refusal(wire.Unavailable), "b", "c")
		r.StartCatchUp(3)
		r.expectAfter(moment, 0, 0)
		if !r.Behind() {
			r.T.Error("a site that is stuck is not behind")
		}
		r.offered.Store(3)
		r.Tick(0)
		r.expectAfter(moment, 3, 0)
	})
}

func TestSourceThatFailsCostsOneNoOpAndOnlyAfterAWhile(t *testing.T) {
	withCatcher(t, 1, func(r *catcherRig) {
		r.failing.Store(true)
		r.noOpAt.Store(2)
		r.StartSettling(1)
		r.expectAfter(scripted.Timeout, 0, 0)
		r.expectAfter(10*scripted.Timeout, 0, 1)
		r.offered.Store(2)
		r.failing.Store(false)
		r.expectAfter(scripted.Timeout, 2, 1)
	})
}

func TestOwnVoteIsFinishedOnceTheLogHasStoodStillForATimeout(t *testing.T) {
	withCatcher(t, 2, func(r *catcherRig) {
		tickFor := func(span time.Duration) {
			for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(moment) {
				r.Tick(2)
			}
		}
		tickFor(scripted.Timeout)
		r.log.advance()
		tickFor(scripted.Timeout)
		r.expectAfter(0, 1, 0)
		tickFor(scripted.Timeout)
		r.expectAfter(0, 2, 1)
	})
}

func TestAskingAMajorityFindsItsVotesAndFetchesItsDecisions(t *testing.T) {
	withCatcher(t, 0, func(r *catcherRig) {
		r.Reply(&wire.Reply{Standing: &wire.Standing{Voter: scripted.Voter("b"), Highest: 7, Decided: 4}}, "b")
		r.Net.Cut("a", "c")
		r.offered.Store(4)
		if highest, err := r.AskHighest(r.T.Context(), scripted.Members()); highest != 7 || err != nil {
			r.T.Errorf("got %d, %v", highest, err)
		}
		r.expectAfter(moment, 4, 0)
	})
}

func TestSiteThatIsOutOfTouchCountsAsBehind(t *testing.T) {
	withCatcher(t, 0, func(r *catcherRig) {
		for _, lost := range []bool{false, true} {
			r.contact.lost.Store(lost)
			if r.Behind() != lost {
				r.T.Errorf("out of touch is %t, and behind is not the same", lost)
			}
		}
	})
}
