package driver

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

func (r *rig) expectLostCampaign() {
	r.T.Helper()
	if err := r.submit(); !errors.As(err, new(LostCampaign)) {
		r.T.Fatalf("got %v, want a lost campaign", err)
	}
	r.expectLeading(false)
}

func TestFirstCommitWinsTheLeadAndThenNeedsOneRound(t *testing.T) {
	withRig(t, func(r *rig) {
		r.Net.Cut("a", "c")
		r.mustSubmit()
		r.expectLeading(true)
		start := time.Now()
		r.mustSubmit()
		if took := time.Since(start); r.Decided() != 1 || took >= 2*scripted.RoundTrip {
			r.T.Errorf("the tip is %d after %v", r.Decided(), took)
		}
		time.Sleep(moment)
		if notices := r.Asked("b", wire.KindNotice); len(notices) != 1 || notices[0].Accept.Chosen != 1 {
			r.T.Errorf("the notices are %v", notices)
		}
	})
}

func TestCommitInThePipelineWakesWhenTheTermEnds(t *testing.T) {
	withRig(t, func(r *rig) {
		r.mustSubmit()
		r.Reply(scripted.Refusal(wire.Unavailable), "b", "c")
		r.mustSubmit()
		r.expectLeading(false)
		if r.Decided() != 0 {
			r.T.Error("an entry was decided by one vote")
		}
	})
}

func TestCampaignWithoutAMajorityEndsAndAnotherMayFollow(t *testing.T) {
	withRig(t, func(r *rig) {
		r.Reply(scripted.Refusal(wire.Unavailable), "b", "c")
		r.expectLostCampaign()
		r.Script(scripted.Grant, "b")
		r.mustSubmit()
		r.expectLeading(true)
	})
}

func TestTermBeginsOnlyOnceTheLogReachesThePromisesFloor(t *testing.T) {
	withRig(t, func(r *rig) {
		r.amend(wire.KindPrepare, func(reply *wire.Reply) { reply.Answer.Floor = 2 }, "b", "c")
		r.expectLostCampaign()
		r.pull = func() bool { return r.Learn(r.T.Context(), r.Decided()+1, someValue) == nil }
		r.mustSubmit()
		r.expectLeading(true)
		if r.Decided() != 2 {
			r.T.Errorf("it leads from a tip of %d", r.Decided())
		}
	})
}

func TestTermBeginsOnlyWithTheValueThatMayHaveBeenChosen(t *testing.T) {
	withRig(t, func(r *rig) {
		var sendsValue atomic.Bool
		voted := entryAfter(r.Tip())
		hasVoted := func(site string, req *wire.Request) *wire.Reply {
			reply := scripted.Grant(site, req)
			reply.Answer.Votes = []paxos.Vote{paxos.VoteFor(1, paxos.Ballot{}, voted)}
			if req.Fetch != nil && sendsValue.Load() {
				reply.Values = []txlog.Value{voted}
			}
			return reply
		}
		r.Script(hasVoted, "b", "c")
		r.expectLostCampaign()
		sendsValue.Store(true)
		r.mustSubmit()
		r.expectLeading(true)
		if _, same := r.ValueAt(1, voted.Hash); !same || r.Decided() != 1 {
			r.T.Errorf("the tip is %d, and the value is the voted one: %t", r.Decided(), same)
		}
	})
}

// loseLeader has site b lead, and then fall silent for a commit that is in a hurry.
func (r *rig) loseLeader() {
	r.HearStored(txlog.Chain{}, leadOf("b", 1))
	r.Net.Cut("a", "b")
	if _, err := r.submitWithin(moment); err == nil {
		r.T.Fatal("a silent leader answered")
	}
	time.Sleep(scripted.Timeout)
}

func TestSilentLeaderIsFoundOutThoughTheCallerGaveUp(t *testing.T) {
	withRig(t, func(r *rig) {
		r.loseLeader()
		r.mustSubmit()
		r.expectLeading(true)
	})
}

func TestLeaderThatAnotherSiteHearsIsNotDeposed(t *testing.T) {
	withRig(t, func(r *rig) {
		r.loseLeader()
		r.amend(wire.KindProgress, func(reply *wire.Reply) { reply.Standing.Leader = new(leadOf("b", 1)) }, "c")
		if err := r.submit(); !errors.Is(err, replica.ErrLeaderAlive) || errors.As(err, new(LostCampaign)) {
			r.T.Errorf("got %v, want an error that sends the client elsewhere at once", err)
		}
		if len(r.Asked("c", wire.KindPrepare)) > 0 {
			r.T.Error("it sent a prepare")
		}
	})
}

func TestSiteThatIsFarBehindCatchesUpBeforeItPrepares(t *testing.T) {
	withRig(t, func(r *rig) {
		r.loseLeader()
		r.amend(wire.KindProgress, func(reply *wire.Reply) { reply.Standing.Floor = 500 }, "c")
		if _, err := r.submitWithin(moment); err == nil || r.wanted.Load() != 500 || len(r.Asked("c", wire.KindPrepare)) > 0 {
			r.T.Fatalf("got %v and a catch-up to %d, or a prepare", err, r.wanted.Load())
		}
		r.SkipTo(txlog.Chain{Position: 500, Members: scripted.Members()})
		r.expectLeading(true)
	})
}
