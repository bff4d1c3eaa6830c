package upgrade

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// raiseTime is longer than an upgrade takes.
const raiseTime = 1200 * time.Millisecond

func TestUpgradeNamesEachServiceThatIsNotReady(t *testing.T) {
	play(t, 2, func(s *script) {
		s.rollForward()
		s.Must(s.try("b1", old))
		s.Kill("c1")
		s.expectRefused(s.upgrade(), "site b at b1:7000 supports only level 1", "site c at c1:7000 is not ready (no answer")
		// The service does not rely on the command's checks.
		_, err := s.call("a0", wire.Request{Upgrade: &wire.Upgrade{To: current}})
		s.expectError(err, "site b at b1:7000 supports only level 1", "site c at c1:7000 does not answer")
		if s.status().CanUpgrade() {
			s.T.Error("the status offers an upgrade")
		}
		s.expectLevel(old, sites...)
	})
}

func TestUpgradeWaitsForARebuild(t *testing.T) {
	play(t, 1, func(s *script) {
		s.rollForward()
		s.Kill("c0")
		s.NewDisk("c")
		s.run(current, "c")
		s.AwaitReady("c")
		s.expectRefused(s.upgrade(), "paxoscp site rebuild c")
		_, err := s.call("a0", wire.Request{Upgrade: &wire.Upgrade{To: current}})
		s.expectError(err, "paxoscp site rebuild c")
	})
}

func TestUpgradesMayOverlapAndRepeat(t *testing.T) {
	play(t, 1, func(s *script) {
		s.rollForward()
		before := s.commit().Position
		var waits []func() error
		for _, host := range s.Running() {
			waits = append(waits, background(func() error {
				_, err := s.call(host, wire.Request{Upgrade: &wire.Upgrade{To: current}})
				return err
			}))
		}
		for _, wait := range waits {
			s.Must(wait())
		}
		s.expectLevel(current, sites...)
		if after := s.commit().Position; after != before+1 {
			s.T.Errorf("a user's group went from position %d to %d", before, after)
		}
		s.Kill("c0")
		if change, err := s.operator().Upgrade(s.Context()); err != nil || change.From != current || change.To != current {
			s.T.Errorf("a second upgrade gave %+v, %v", change, err)
		}
	})
}

// Either the old release starts and the level stays, or it is refused.
func TestSiteGoesBackDuringTheUpgrade(t *testing.T) {
	t.Parallel()
	sweep(t, 1, raiseTime, func(s *script, moment time.Duration) string {
		s.rollForward()
		wait := s.startUpgrade(s.Context())
		time.Sleep(moment)
		err := s.try("c0", old)
		if err == nil {
			s.expectRefused(wait(), "site c at c0:7000")
			time.Sleep(timeout)
			s.expectLevel(old, sites...)
			s.run(old, "a", "b")
			s.commit()
			return "went back"
		}
		s.expectError(err, "the store has format 2")
		ending := "refused, and raised while down"
		if wait() != nil {
			ending = "refused, and withdrawn while down"
		}
		s.run(current, "c")
		time.Sleep(timeout)
		s.Must(s.upgrade())
		s.expectLevel(current, sites...)
		return ending
	}, "went back", "refused, and raised while down")
}

// Here the store may be marked by the site's other service, under the old one.
func TestOneServiceOfASiteGoesBackDuringTheUpgrade(t *testing.T) {
	t.Parallel()
	sweep(t, 2, raiseTime, func(s *script, moment time.Duration) string {
		s.rollForward()
		wait := s.startUpgrade(s.Context())
		time.Sleep(moment)
		if s.try("c1", old) != nil {
			_ = wait() // either ending is safe
			return "refused"
		}
		s.expectRefused(wait(), "site c at c1:7000")
		time.Sleep(timeout)
		s.expectLevel(old, sites...)
		s.run(old, sites...)
		s.commit()
		return "went back"
	}, "went back", "refused")
}

func TestStoreThatCannotBeMarkedEndsTheUpgrade(t *testing.T) {
	play(t, 1, func(s *script) {
		s.rollForward()
		s.Disks["c"].Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Swap && op.Record == "site" {
				return errors.New("no room")
			}
			return nil
		})
		s.expectRefused(s.upgrade(), "site c at c0:7000 has not marked its store")
		s.Disks["c"].Intercept(nil)
		time.Sleep(timeout)
		s.expectLevel(old, sites...)
		s.Must(s.upgrade())
		s.expectLevel(current, sites...)
	})
}

// The command and the service that works for it both die, and nobody runs it again.
func TestInterruptedUpgradeEndsByItself(t *testing.T) {
	t.Parallel()
	sweep(t, 1, raiseTime, func(s *script, moment time.Duration) string {
		s.rollForward()
		ctx, interrupt := context.WithCancel(s.Context())
		wait := s.startUpgrade(ctx)
		time.Sleep(moment)
		interrupt()
		s.Crash("a")
		raised := wait() == nil
		s.run(current, "a")
		time.Sleep(settled)
		record := s.status().Level
		if raised || record.Reached() == current {
			s.expectLevel(current, sites...)
			return "raised"
		}
		s.expectLevel(old, sites...)
		s.Must(s.upgrade())
		s.expectLevel(current, sites...)
		if record.Serial > 0 {
			return "withdrawn"
		}
		return "not begun"
	}, "not begun", "withdrawn", "raised")
}

func TestUpgradeOutlivesItsCommand(t *testing.T) {
	play(t, 1, func(s *script) {
		s.rollForward()
		s.expectError(s.startUpgrade(s.Within(5*delay))(), "run the command again")
		time.Sleep(raiseTime)
		s.expectLevel(current, sites...)
	})
}

// A service that starts again knows the system group only as far as its store had
// synced it, and here that ends with an earlier upgrade's withdrawal.
func TestLaggingServiceKeepsALaterMark(t *testing.T) {
	play(t, 1, func(s *script) {
		s.rollForward()
		s.writeSystem("level", &wire.LevelRecord{Serial: 2})
		time.Sleep(timeout)
		s.Disks["c"].Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Swap && op.Record == "acceptor/" {
				return errors.New("no room")
			}
			return nil
		})
		s.writeSystem("level", &wire.LevelRecord{Next: current, Serial: 3})
		s.Eventually("c has marked its store", func() bool { return s.format("c") == current })
		s.Kill("c0")
		s.Disks["c"].Intercept(nil)
		s.Net.Cut("a0", "c0")
		s.Net.Cut("b0", "c0")
		s.run(current, "c")
		time.Sleep(3 * timeout)
		if behind, tip := s.systemTip("c0"), s.systemTip("a0"); behind >= tip {
			s.T.Fatalf("c is at position %d of %d, and so does not lag", behind, tip)
		}
		s.expectError(s.try("c0", old), "the store has format 2")
	})
}

func TestThisReleaseRefusesAHigherLevel(t *testing.T) {
	play(t, 1, func(s *script) {
		s.run(current, sites...)
		s.AwaitReady(sites...)
		s.run(future, sites...)
		s.AwaitReady(sites...)
		s.Must(s.upgrade())
		s.expectLevel(future, sites...)
		s.expectError(s.try("c0", current), "the store has format 3 and this release reads", "use a newer paxoscp")
		s.NewDisk("c")
		s.run(current, "c")
		s.expectError(s.halted("c0"), "the cluster is at level 3 and this release supports level 2")
		if got := s.format("c"); got > current {
			s.T.Errorf("the service gave its store format %d", got)
		}
	})
}

func (s *script) systemTip(host string) txlog.Position {
	return s.ask(host, wire.Request{Groups: &wire.Groups{}}).Groups[0].Decided
}
