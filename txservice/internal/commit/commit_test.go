package commit

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
)

func TestTransactionTakesEffectOnceHoweverOftenItIsSent(t *testing.T) {
	withRig(t, func(r *rig) {
		tx := r.increment("x")
		r.expect(txlog.Committed, 1)(r.commit(tx))
		r.expect(txlog.Committed, 1)(r.commit(tx))
		r.evicted = 1
		r.expect(txlog.Committed, 1)(r.commit(tx))
		r.expectSubmits(1)
	})
}

func TestTransactionIsSubmittedAgainUntilTheLogSettlesIt(t *testing.T) {
	withRig(t, func(r *rig) {
		rivals := []string{"y", "z", "x"}
		r.submit = func(*txlog.Tx) (txlog.Verdict, error) { return r.append(r.increment(rivals[r.submits-1])) }
		r.expect(txlog.Conflicted, 3)(r.commit(r.increment("x")))
	})
}

func TestFailureIsNeverAnAbort(t *testing.T) {
	refused := errors.New("refused")
	for name, c := range map[string]struct{ step, want error }{
		"a refusal":           {refused, refused},
		"steps without end":   {nil, context.DeadlineExceeded},
		"only lost campaigns": {driver.LostCampaign{Cause: refused}, refused},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				r.submit = func(*txlog.Tx) (txlog.Verdict, error) {
					time.Sleep(time.Millisecond)
					return txlog.Verdict{}, c.step
				}
				if verdict, err := r.commit(r.increment("x")); verdict.Fate != txlog.Open || !errors.Is(err, c.want) {
					r.T.Errorf("got %+v, %v; want no fate, and %v", verdict, err, c.want)
				}
			})
		})
	}
}

func TestLostCampaignIsTriedAgainAfterAPause(t *testing.T) {
	withRig(t, func(r *rig) {
		start := time.Now()
		r.submit = func(tx *txlog.Tx) (txlog.Verdict, error) {
			if r.submits <= 5 {
				return txlog.Verdict{}, driver.LostCampaign{Cause: errors.New("outbid")}
			}
			return r.append(tx)
		}
		r.expect(txlog.Committed, 1)(r.commit(r.increment("x")))
		if time.Since(start) == 0 {
			r.T.Error("it did not pause")
		}
	})
}

func TestAnotherLeadersVerdictAnswersAClientButNotTheService(t *testing.T) {
	withRig(t, func(r *rig) {
		r.submit = func(*txlog.Tx) (txlog.Verdict, error) { return txlog.Verdict{Fate: txlog.Committed, Position: 7}, nil }
		r.expect(txlog.Committed, 7)(r.commit(r.increment("x")))
		if err := r.CommitOwn(r.T.Context(), r.NewTx()); !errors.Is(err, errNotDecided) {
			r.T.Errorf("got %v, want a wait for the tip to show it", err)
		}
	})
}

func TestOutcomeFencesATransactionThatIsOpen(t *testing.T) {
	withRig(t, func(r *rig) {
		tx := r.increment("x")
		r.expect(txlog.Fenced, 1)(r.Outcome(r.T.Context(), tx.ID))
		r.expect(txlog.Fenced, 1)(r.Outcome(r.T.Context(), tx.ID))
		r.expect(txlog.Fenced, 1)(r.commit(tx))
		r.expectSubmits(1)
	})
}

func TestOutcomeIsCommittedIfTheTransactionBeatsItsFence(t *testing.T) {
	withRig(t, func(r *rig) {
		tx := r.increment("x")
		r.submit = func(fence *txlog.Tx) (txlog.Verdict, error) {
			r.decide(tx)
			return r.append(fence)
		}
		r.expect(txlog.Committed, 1)(r.Outcome(r.T.Context(), tx.ID))
	})
}

func TestOutcomeBelowTheHorizonIsNotGuessed(t *testing.T) {
	withRig(t, func(r *rig) {
		tx := r.increment("x")
		r.decide(r.increment("y"))
		collection := r.NewTx()
		collection.Horizon = 1
		r.decide(collection)
		if verdict, err := r.Outcome(r.T.Context(), tx.ID); err == nil || wire.CodeOf(err) != wire.TooOld {
			r.T.Errorf("got %+v, %v", verdict, err)
		}
	})
}

func TestFencesFailureIsNoAnswerAboutTheTransaction(t *testing.T) {
	withRig(t, func(r *rig) {
		r.submit = func(*txlog.Tx) (txlog.Verdict, error) {
			return txlog.Verdict{}, wire.Errorf(wire.TooOld, "the fence is")
		}
		if verdict, err := r.Outcome(r.T.Context(), r.NewTx().ID); err == nil || wire.CodeOf(err) != wire.Unavailable {
			r.T.Errorf("got %+v, %v", verdict, err)
		}
	})
}

func TestOwnEntriesBringInNoLeader(t *testing.T) {
	withRig(t, func(r *rig) {
		r.lead = paxos.Lead{}
		r.Script(scripted.Grant, "a", "b", "c")
		if padded, err := r.FinishNext(r.T.Context()); err != nil || padded != 0 || r.tip.Position != 1 {
			r.T.Errorf("finishing a position gave %d, %v, and the tip is %d", padded, err, r.tip.Position)
		}
		r.expect(txlog.Fenced, 2)(r.Outcome(r.T.Context(), r.NewTx().ID))
		r.expectSubmits(0)
	})
}

func TestSurvivorOfTwoSitesFinishesAPositionAsLeader(t *testing.T) {
	withRig(t, func(r *rig) {
		r.lead = paxos.Lead{}
		r.Shared.Alone = func(txlog.Membership) bool { return true }
		if padded, err := r.FinishNext(r.T.Context()); err != nil || padded != 1 {
			r.T.Errorf("got %d, %v; want the no-op's position", padded, err)
		}
		r.expectSubmits(1)
	})
}
