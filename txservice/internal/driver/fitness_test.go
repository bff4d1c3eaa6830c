package driver

import (
	"errors"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestSickSiteGivesUpTheLeadAndDoesNotStandAgain(t *testing.T) {
	withRig(t, func(r *rig) {
		r.mustSubmit()
		cause := errors.New("the disk hangs")
		r.sickness.Store(&cause)
		r.Tick()
		r.expectLeading(false)
		if err := r.submit(); !errors.Is(err, cause) {
			r.T.Errorf("a commit gave %v", err)
		}
		r.expectLeading(false)
	})
}

func TestSlowStoreCostsTheLeadOnlyIfAMajorityKeepsUp(t *testing.T) {
	withRig(t, func(r *rig) {
		r.mustSubmit()
		for range txlog.Window {
			r.mustSubmit()
		}
		r.slowDisk.Store(true)
		keepUp := func(reply *wire.Reply) { reply.Chain.Position = txlog.Window }

		// The site's own word does not count, since another of its services may answer.
		r.amend(wire.KindProgressWithChain, keepUp, "a", "b")
		r.Tick()
		r.expectLeading(true)

		r.amend(wire.KindProgressWithChain, keepUp, "c")
		r.Tick()
		r.expectLeading(false)
	})
}

func TestStoreIsUnfitOnlyWhileItIsBothBehindAndSlow(t *testing.T) {
	withRig(t, func(r *rig) {
		expectUnfit := func(when string, want error) {
			r.T.Helper()
			if err := r.Unfit(); !errors.Is(err, want) {
				r.T.Errorf("%s it gave %v, want %v", when, err, want)
			}
		}
		r.learn(r.Driver, txlog.Window, someValue)
		expectUnfit("behind,", nil)
		r.slowDisk.Store(true)
		expectUnfit("behind and slow,", errStoreBehind)
		r.SetApplied(r.Tip())
		expectUnfit("slow,", nil)
	})
}
