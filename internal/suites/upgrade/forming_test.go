package upgrade

import (
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// expectFormedAt checks that every service that runs has the level once it is ready.
func (s *script) expectFormedAt(want wire.Level) {
	s.T.Helper()
	for _, host := range s.Running() {
		select {
		case <-s.Service(host).Ready():
		case <-time.After(settled):
			s.T.Fatalf("%s is not ready", host)
		}
		if got := s.hello(host).Level; got.Reached() != want || got.Needs() != want {
			s.T.Errorf("%s formed with %+v, want level %d", host, got, want)
		}
	}
	s.expectLevel(want, sites...)
}

func TestNewClusterHasTheNewestLevelWithoutAnEntry(t *testing.T) {
	play(t, 2, func(s *script) {
		s.run(current, sites...)
		s.expectFormedAt(current)
		time.Sleep(settled)
		if tip := s.systemTip("a0"); tip != 0 {
			s.T.Errorf("the idle system group is at position %d", tip)
		}
		if position := s.commit().Position; position != 1 {
			s.T.Errorf("the first commit is at position %d", position)
		}
		// The entry of the first group records the level too.
		var record wire.LevelRecord
		for _, cell := range s.ask("a0", wire.Request{Read: &wire.Read{At: 1, From: txlog.Cell{Key: "level"}, Attrs: []string{""}}}).Page.Cells {
			s.Must(codec.Unmarshal(cell.Value, &record))
		}
		if record.Level != current {
			s.T.Errorf("the system group holds %+v", record)
		}
	})
}

func TestOneOldServiceKeepsANewClusterAtLevel1(t *testing.T) {
	for _, host := range []string{"a0", "c1"} {
		t.Run(host, func(t *testing.T) {
			play(t, 2, func(s *script) {
				s.run(current, sites...)
				s.Must(s.try(host, old))
				s.expectFormedAt(old)
				s.run(old, sites...)
				s.commit()
			})
		})
	}
}

func TestServiceThatStartsAfterTheFormingHasNoSay(t *testing.T) {
	play(t, 2, func(s *script) {
		s.run(current, sites...)
		s.Kill("c1")
		s.expectFormedAt(current)
		s.expectError(s.try("c1", old), "the store has format 2")
	})
}

// formingTime is longer than a cluster takes to form.
const formingTime = 6 * delay

func TestSiteGoesBackWhileTheClusterForms(t *testing.T) {
	t.Parallel()
	sweep(t, 1, formingTime, func(s *script, moment time.Duration) string {
		s.run(current, sites...)
		time.Sleep(moment)
		if s.try("c0", old) == nil {
			s.expectFormedAt(old)
			return "level 1"
		}
		s.run(current, "c")
		s.expectFormedAt(current)
		return "level 2"
	}, "level 1", "level 2")
}

func TestSiteGoesForwardWhileTheClusterForms(t *testing.T) {
	t.Parallel()
	sweep(t, 1, formingTime, func(s *script, moment time.Duration) string {
		s.run(current, "a", "b")
		s.run(old, "c")
		time.Sleep(moment)
		s.run(current, "c")
		s.AwaitReady("c")
		if s.hello("c0").Level.Reached() == old {
			s.expectFormedAt(old)
			return "level 1"
		}
		s.expectFormedAt(current)
		return "level 2"
	}, "level 1", "level 2")
}
