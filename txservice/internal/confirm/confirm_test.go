package confirm

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
)

// moment is longer than a confirmer waits for a decision that is on its way.
const moment = 50 * time.Millisecond

var errNoMajority = errors.New("no majority")

// rig is a confirmer, with a log that only the test moves and a majority that only
// the test answers for.
type rig struct {
	*Confirmer
	t         *testing.T
	tip       atomic.Pointer[txlog.Chain]
	questions chan *question
	// settling is the last position that the confirmer wanted settled.
	settling atomic.Uint64
}

// question is one call of AskHighest.
type question struct {
	epoch   txlog.Epoch
	highest txlog.Position
	result  *work.Future
}

func (q *question) answer(highest txlog.Position) {
	q.highest = highest
	q.result.Finish(nil)
}

func withRig(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, questions: make(chan *question, 100)}
		r.moveTo(3, 1)
		r.Confirmer = new(New(worktest.Scope(t, 2*time.Second), r, r))
		test(r)
	})
}

func (r *rig) moveTo(p txlog.Position, epoch txlog.Epoch) {
	r.tip.Store(&txlog.Chain{Position: p, Members: txlog.Membership{Epoch: epoch}})
}

func (r *rig) Tip() txlog.Chain               { return *r.tip.Load() }
func (r *rig) StartSettling(p txlog.Position) { r.settling.Store(uint64(p)) }

func (r *rig) AwaitDecidedUnless(ctx context.Context, p txlog.Position, stop <-chan struct{}) (bool, error) {
	for r.Tip().Position < p {
		select {
		case <-stop:
			return false, nil
		default:
		}
		if err := peers.Sleep(ctx, time.Millisecond); err != nil {
			return false, err
		}
	}
	return true, nil
}

func (r *rig) DecidedWithin(_ context.Context, p txlog.Position, limit time.Duration) bool {
	time.Sleep(limit)
	return r.Tip().Position >= p
}

func (r *rig) AskHighest(ctx context.Context, members txlog.Membership) (txlog.Position, error) {
	q := &question{epoch: members.Epoch, result: work.NewFuture()}
	r.questions <- q
	if err := q.result.Wait(ctx); err != nil {
		return 0, err
	}
	return q.highest, nil
}

// start runs a call until it waits.
func (r *rig) start(call func(context.Context) error) *work.Future {
	result := work.NewFuture()
	go func() { result.Finish(call(r.t.Context())) }()
	synctest.Wait()
	return result
}

func (r *rig) claim(p txlog.Position) *work.Future {
	return r.start(func(ctx context.Context) error { return r.AwaitClaimed(ctx, p) })
}

// asked returns the one question that is new.
func (r *rig) asked() *question {
	r.t.Helper()
	time.Sleep(moment)
	if len(r.questions) != 1 {
		r.t.Fatalf("there are %d new questions, want one", len(r.questions))
	}
	return <-r.questions
}

func (r *rig) expectWaiting(call *work.Future) {
	r.t.Helper()
	time.Sleep(moment)
	if call.Finished() {
		r.t.Fatalf("the call ended too soon, with %v", call.Wait(r.t.Context()))
	}
}

func (r *rig) expectEnd(call *work.Future, want error) {
	r.t.Helper()
	time.Sleep(moment)
	if !call.Finished() {
		r.t.Fatal("the call still waits")
	}
	if err := call.Wait(r.t.Context()); !errors.Is(err, want) {
		r.t.Fatalf("the call ended with %v, want %v", err, want)
	}
}

func TestLogIsSettledUpToTheMajoritysHighestPosition(t *testing.T) {
	withRig(t, func(r *rig) {
		call := r.start(r.Confirm)
		r.asked().answer(5)
		r.moveTo(4, 1)
		r.expectWaiting(call)
		if got := r.settling.Load(); got != 5 {
			r.t.Errorf("it settles up to %d", got)
		}
		r.moveTo(5, 1)
		r.expectEnd(call, nil)
	})
}

func TestNothingIsConfirmedWithoutAMajority(t *testing.T) {
	withRig(t, func(r *rig) {
		call := r.start(r.Confirm)
		r.asked().result.Finish(errNoMajority)
		r.expectEnd(call, errNoMajority)
	})
}

func TestCallersWaitForARoundThatBeginsAfterThem(t *testing.T) {
	withRig(t, func(r *rig) {
		var earlier []*question
		for range maxRounds {
			r.start(r.Confirm)
			earlier = append(earlier, r.asked())
		}
		late, later := r.start(r.Confirm), r.start(r.Confirm)
		if len(r.questions) > 0 {
			r.t.Fatalf("more than %d rounds run at once", maxRounds)
		}
		for _, q := range earlier {
			q.answer(3)
		}
		r.expectWaiting(late)
		r.asked().answer(3)
		r.expectEnd(late, nil)
		r.expectEnd(later, nil)

		r.start(r.Confirm)
		r.asked() // the rounds that ended have made room
	})
}

func TestRoundIsRepeatedIfTheMembersChanged(t *testing.T) {
	for name, end := range map[string]func(*question){
		"the old answered": func(q *question) { q.answer(4) },
		"the old are gone": func(q *question) { q.result.Finish(errNoMajority) },
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				call := r.start(r.Confirm)
				first := r.asked()
				r.moveTo(4, 2)
				end(first)
				r.expectWaiting(call)
				second := r.asked()
				if first.epoch != 1 || second.epoch != 2 {
					r.t.Errorf("it asked the members of epochs %d and %d", first.epoch, second.epoch)
				}
				second.answer(4)
				r.expectEnd(call, nil)
			})
		})
	}
}

func TestClaimThatIsOnItsWayCostsNoRound(t *testing.T) {
	withRig(t, func(r *rig) {
		call := r.claim(4)
		r.moveTo(4, 1)
		r.expectEnd(call, nil)
		if len(r.questions) > 0 {
			r.t.Error("it asked a majority")
		}
	})
}

func TestFalseClaimIsRefusedAndPadsNothing(t *testing.T) {
	withRig(t, func(r *rig) {
		call := r.claim(1000)
		r.asked().answer(3)
		if err := call.Wait(r.t.Context()); err == nil || wire.CodeOf(err) != wire.Invalid || r.settling.Load() != 3 {
			r.t.Errorf("got %v, and it settles up to %d", err, r.settling.Load())
		}
	})
}

func TestClaimOutlastsARoundWithoutAMajority(t *testing.T) {
	withRig(t, func(r *rig) {
		call := r.claim(4)
		r.asked().result.Finish(errNoMajority)
		r.expectWaiting(call)
		r.moveTo(4, 1)
		r.expectEnd(call, nil)
	})
}
