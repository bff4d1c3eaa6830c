package collect

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestKeeperRaisesTheHorizonByItsOwnTimelineWhateverTheClocks(t *testing.T) {
	run(t, func(r *rig) {
		r.write(time.Now().Add(-time.Hour), "k", "k")
		r.tickFor(history / 2)
		r.write(time.Now().Add(time.Hour), "k")
		r.tickFor(history / 2)
		r.expectHorizon("before any entry is old", 0)
		r.tickFor(pass)
		r.expectHorizon("once the first two are old", 2)
		r.tickFor(history / 2)
		r.expectHorizon("once all are old", 3)
	})
}

func TestOthersRaiseTheHorizonOnlyOnceItIsOverdue(t *testing.T) {
	run(t, func(r *rig) {
		r.lead = paxos.Lead{Site: "b"}
		r.write(time.Now(), "k")
		r.tickFor(history + 2*pass)
		r.expectHorizon("in the keeper's time", 0)
		r.tickFor(pass)
		r.expectHorizon("after it", 1)
	})
}

func TestSiteThatIsInNoStateToJudgeLeavesTheHorizon(t *testing.T) {
	for name, spoil := range map[string]func(*rig){
		"unfit":             func(r *rig) { r.unfit = errors.New("a sick store") },
		"behind":            func(r *rig) { r.behind = true },
		"no member":         func(r *rig) { r.tip.Members.Members[0].Incarnation++ },
		"with only a no-op": func(r *rig) { r.tip.Written = 0 },
	} {
		run(t, func(r *rig) {
			r.write(time.Now(), "k")
			spoil(r)
			r.tickFor(2 * history)
			r.expectHorizon(name, 0)
			r.expectSteps()
		})
	}
}

func TestOnlyALoneSiteDatesOldEntriesByTheirProposersClocks(t *testing.T) {
	for sites, want := range map[int]txlog.Position{1: 2, 3: 0} {
		run(t, func(r *rig) {
			r.tip.Members.Members = r.tip.Members.Members[:sites]
			r.write(time.Now().Add(-history), "k", "k")
			r.write(time.Now(), "k")
			r.restart()
			r.tickFor(pass)
			r.expectHorizon(fmt.Sprintf("with %d sites", sites), want)
		})
	}
}

func TestOperatorGetsTheLastEntryThatIsOldEnough(t *testing.T) {
	run(t, func(r *rig) {
		for range 9 {
			r.write(time.Now(), "k")
			time.Sleep(time.Second)
		}
		for _, c := range []struct {
			req     wire.Collect
			horizon txlog.Position
			removed int
		}{
			{wire.Collect{Keep: time.Hour}, 0, 0},
			{wire.Collect{Keep: 4 * time.Second}, 6, 5},
			{wire.Collect{Sweep: true}, 6, 0},
			{wire.Collect{}, 9, 3},
		} {
			if removed, err := r.collect(c.req); removed != c.removed || err != nil {
				r.Errorf("%+v removed %d versions, want %d: %v", c.req, removed, c.removed, err)
			}
			r.expectHorizon(fmt.Sprintf("after %+v", c.req), c.horizon)
		}
	})
}
