package driver

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestWaiterWakesOnceItsPrefixCanBeSeen(t *testing.T) {
	withRig(t, func(r *rig) {
		const far = 5 * txlog.Window // beyond the waiters' map
		woken := make(chan string, 2)
		wait := func(prefix string, await func(context.Context, txlog.Position) error) {
			if await(r.T.Context(), far) == nil {
				woken <- prefix
			}
		}
		expectWoken := func(want string) {
			r.T.Helper()
			synctest.Wait()
			var got string
			for len(woken) > 0 {
				got += <-woken
			}
			if got != want {
				r.T.Fatalf("woken is %q, want %q", got, want)
			}
		}
		go wait("decided", r.AwaitDecided)
		go wait("applied", r.AwaitApplied)
		expectWoken("")
		r.learn(r.Driver, far-1, someValue)
		r.SetApplied(r.Tip())
		expectWoken("")
		r.learn(r.Driver, 1, someValue)
		expectWoken("decided")
		r.SetApplied(r.Tip())
		expectWoken("applied")
	})
}

func TestNoticeHasWhatWasHeardAppliedAndTheRestFetched(t *testing.T) {
	withRig(t, func(r *rig) {
		lead := leadOf("b", 1)
		r.HearProposal(&wire.Accept{Lead: lead, Position: 1, Value: entryAfter(r.Tip())}, nil)
		if r.Decided() != 0 || r.applyStarts.Load() != 0 {
			r.T.Fatal("a proposal was taken for a decision")
		}
		r.HearProposal(&wire.Accept{Lead: lead, Chosen: 3}, nil)
		if len(r.Unapplied().Entries) != 1 || r.applyStarts.Load() != 1 || r.wanted.Load() != 3 {
			r.T.Errorf("the tip is %d, with %d starts of the applier and a catch-up to %d", r.Decided(), r.applyStarts.Load(), r.wanted.Load())
		}
	})
}

func TestLearningWaitsForAStoreThatIsFarBehind(t *testing.T) {
	withRig(t, func(r *rig) {
		r.learn(r.Driver, 12, txlog.NewValue(make([]byte, 1<<20)))
		if err := r.Learn(r.Within(moment), 13, someValue); !errors.Is(err, context.DeadlineExceeded) {
			r.T.Fatalf("with a full backlog it gave %v", err)
		}
		time.AfterFunc(moment/2, func() { r.SetApplied(r.Tip()) })
		r.learn(r.Driver, 1, someValue)
		if r.Decided() != 13 {
			r.T.Errorf("the value that waited was dropped: the tip is %d", r.Decided())
		}
	})
}

func TestIdleGroupKeepsOnlyWhatIsNotApplied(t *testing.T) {
	withRig(t, func(r *rig) {
		r.learn(r.Driver, 1, someValue)
		r.SetApplied(r.Tip())
		r.learn(r.Driver, 1, someValue)
		r.Tick()
		if !r.TailFrom(1).Complete {
			r.T.Error("a busy group dropped an entry")
		}
		time.Sleep(scripted.Timeout + moment)
		r.Tick()
		if first, second := r.TailFrom(1), r.TailFrom(2); first.Complete || !second.Complete {
			r.T.Errorf("the applied entry is held: %t; the other: %t", first.Complete, second.Complete)
		}
	})
}

func TestGroupsShareOneBoundOnMemory(t *testing.T) {
	withRig(t, func(r *rig) {
		large, other := txlog.NewValue(make([]byte, 1<<20)), r.newDriver(r.shared, "other")
		for _, d := range []*Driver{r.Driver, other} {
			r.learn(d, 11, large) // each takes over half of the bound, decoded
			d.SetApplied(d.Tip())
		}
		if !r.TailFrom(1).Complete || other.TailFrom(1).Complete || !other.TailFrom(11).Complete {
			r.T.Error("the oldest entries of the second group should have gone, and no others")
		}
	})
}

func TestSkipIsAMoveAndMeetsTheNewMembers(t *testing.T) {
	withRig(t, func(r *rig) {
		r.learn(r.newDriver(r.shared, "other"), 1, someValue)
		joined := txlog.Member{Voter: scripted.Voter("d"), Addresses: []string{"d:7000"}}
		r.SkipTo(txlog.Chain{Position: 100, Members: txlog.Membership{Epoch: 2, Members: []txlog.Member{joined}}})
		if tip, move := r.Describe(); tip.Decided != 100 || tip.Applied != 100 || move != 2 || r.shared.LastMove() != 2 {
			r.T.Errorf("it is at %+v after move %d of %d", tip, move, r.shared.LastMove())
		}
		if r.epoch.Load() != 2 || len(r.Peers.Services("d")) != 1 {
			r.T.Errorf("the site was told of epoch %d, and knows the sites %v", r.epoch.Load(), r.Peers.Sites())
		}
	})
}
