package driver

import (
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

var committed = txlog.Verdict{Fate: txlog.Committed, Position: 1}

// followB has site b lead, and answer each forwarded commit alike.
func (r *rig) followB(reply *wire.Reply) {
	r.HearProposal(&wire.Accept{Lead: leadOf("b", 1)}, nil)
	r.amend(wire.KindForwardedCommit, func(granted *wire.Reply) { *granted = *reply }, "b")
}

func TestCommitFollowsTheLeadToItsVerdict(t *testing.T) {
	withRig(t, func(r *rig) {
		r.followB(&wire.Reply{Lead: new(leadOf("c", 2))})
		r.Reply(&wire.Reply{Verdict: committed}, "c")
		r.mustSubmit()
		if verdict, err := r.submitWithin(moment); verdict != committed || err != nil {
			r.T.Errorf("got %+v, %v", verdict, err)
		}
		r.expectLeading(false)
	})
}

func TestLeaderThatRefusesIsReplacedOnceItHasHadItsTurn(t *testing.T) {
	withRig(t, func(r *rig) {
		start := time.Now()
		r.followB(scripted.Refusal(wire.Unavailable))
		r.mustSubmit()
		r.mustSubmit()
		if took := time.Since(start); took < 50*time.Millisecond {
			r.T.Errorf("a new leader was deposed after %v", took)
		}
		r.expectLeading(true)
	})
}

func TestOverloadIsBelievedOnlyOfALeaderThatProposes(t *testing.T) {
	withRig(t, func(r *rig) {
		r.followB(scripted.Refusal(wire.Overloaded))
		if err := r.submit(); err == nil || wire.CodeOf(err) != wire.Overloaded {
			r.T.Fatalf("a busy leader's refusal came as %v", err)
		}
		time.Sleep(scripted.Timeout)
		r.mustSubmit()
		r.mustSubmit()
		r.expectLeading(true)
	})
}

func TestRefusalOfTheTransactionItselfDeposesNobody(t *testing.T) {
	withRig(t, func(r *rig) {
		r.followB(scripted.Refusal(wire.TooOld))
		for range 2 {
			if err := r.submit(); err == nil || wire.CodeOf(err) != wire.TooOld {
				r.T.Errorf("got %v", err)
			}
		}
	})
}

func TestInvitationIsTakenUpOnlyWithASteadyStore(t *testing.T) {
	withRig(t, func(r *rig) {
		r.followB(&wire.Reply{Verdict: committed, Handover: true})
		for _, sickLately := range []bool{true, false} {
			r.sickLately.Store(sickLately)
			if verdict, err := r.submitWithin(moment); verdict != committed || err != nil {
				r.T.Fatalf("got %+v, %v", verdict, err)
			}
			r.expectLeading(!sickLately)
		}
	})
}

func TestLeaderIsVouchedForOnlyWhileItIsHeard(t *testing.T) {
	withRig(t, func(r *rig) {
		r.followB(&wire.Reply{})
		if got := r.ActiveLeader(); got == nil || *got != leadOf("b", 1) {
			r.T.Errorf("just after its message, the active leader is %v", got)
		}
		time.Sleep(scripted.Timeout / 2)
		if got := r.ActiveLeader(); got != nil {
			r.T.Errorf("after a silence, the active leader is %v", got)
		}
	})
}
