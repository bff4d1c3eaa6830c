package commit

import (
	"errors"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func (r *rig) verdictWithin(limit time.Duration, tx *txlog.Tx) (txlog.Verdict, error) {
	return r.Judge.Verdict(r.Within(limit), new(txlog.NewValidator(tx)))
}

func TestLongReadOfTheLogResumesWhereItStopped(t *testing.T) {
	withRig(t, func(r *rig) {
		const threePages = 3*pageTime + time.Millisecond
		tx := r.increment("x")
		for _, key := range []string{"y", "y", "y", "y", "y", "x"} {
			r.decide(r.increment(key))
		}
		r.evicted = 5
		if _, err := r.verdictWithin(pageTime/2, tx); err == nil || wire.CodeOf(err) != wire.Unavailable {
			r.T.Errorf("a try that got nowhere gave %v, want it to send the client elsewhere", err)
		}
		if _, err := r.verdictWithin(threePages, tx); err == nil || wire.CodeOf(err) != wire.Overloaded {
			r.T.Errorf("a try that got somewhere gave %v, want it to keep the client here", err)
		}
		r.expect(txlog.Conflicted, 6)(r.verdictWithin(threePages, tx))
	})
}

func TestQuestionByIDLeavesNoBookmarkPastAConflict(t *testing.T) {
	withRig(t, func(r *rig) {
		tx := r.increment("x")
		r.decide(r.increment("x"), r.increment("y"))
		r.evicted = 2
		r.expect(txlog.Open, 0)(r.verdictWithin(time.Second, &txlog.Tx{ID: tx.ID}))
		r.expect(txlog.Conflicted, 1)(r.verdictWithin(time.Second, tx))
	})
}

func TestPositionThatAClientNamesIsAwaitedFirst(t *testing.T) {
	withRig(t, func(r *rig) {
		if _, err := r.commit(&txlog.Tx{ID: txlog.ID{Begin: 9}}); !errors.Is(err, errNotDecided) {
			r.T.Errorf("a commit gave %v", err)
		}
		if _, err := r.Judge.Check(r.T.Context(), &wire.Check{Through: 9}); !errors.Is(err, errNotDecided) {
			r.T.Errorf("a check gave %v", err)
		}
	})
}

func TestCheckLooksNoFurtherThanItIsAsked(t *testing.T) {
	withRig(t, func(r *rig) {
		reads := r.increment("x").Reads
		r.decide(r.increment("y"))
		r.decide(r.increment("x"))
		r.expect(txlog.Open, 0)(r.Judge.Check(r.T.Context(), &wire.Check{Reads: reads, Through: 1}))
		r.expect(txlog.Conflicted, 2)(r.Judge.Check(r.T.Context(), &wire.Check{Reads: reads, Through: 2}))
	})
}

func TestCheckRefusesReadsThatAreOutOfOrder(t *testing.T) {
	withRig(t, func(r *rig) {
		reads := txlog.ReadSet{Cells: []txlog.Cell{{Key: "y"}, {Key: "x"}}}
		if _, err := r.Judge.Check(r.T.Context(), &wire.Check{Reads: reads}); err == nil || wire.CodeOf(err) != wire.Invalid {
			r.T.Errorf("got %v", err)
		}
	})
}
