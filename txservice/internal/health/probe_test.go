package health

import (
	"errors"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestProbeFailsIfAnyPartOfTheStoreDoes(t *testing.T) {
	disk := memstore.New(false)
	s := disk.Open()
	if err := ProbeStore(t.Context(), s, "a0:1"); err != nil {
		t.Fatalf("an empty store fails the probe: %v", err)
	}
	for _, down := range []memstore.OpKind{memstore.Load, memstore.Swap, memstore.Entries, memstore.Get} {
		disk.Intercept(func(op memstore.Op) error {
			if op.Kind == down {
				return errDisk
			}
			return nil
		})
		if err := ProbeStore(t.Context(), s, "a0:1"); !errors.Is(err, errDisk) {
			t.Errorf("while %s fails, the probe returns %v", down, err)
		}
	}
}

func TestEachProbeWritesToItsOwnServicesRecord(t *testing.T) {
	s := memstore.New(true).Open()
	for _, address := range []string{"a0:1", "a1:1", "a0:1"} {
		if err := ProbeStore(t.Context(), s, address); err != nil {
			t.Fatal(err)
		}
	}
	if record, err := s.Load(t.Context(), "probe/a0:1"); err != nil || record.Revision != 2 {
		t.Errorf("two probes left revision %d, %v", record.Revision, err)
	}
}

func TestOthersPassOnlyIfTheyAreAMajorityByThemselves(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		expect := func(when string, sites int, want bool, within time.Duration) {
			members, start := scripted.Members(), time.Now()
			members.Members = members.Members[:sites]
			if got := OthersPass(s.T.Context(), s.Peers, members); got != want || time.Since(start) > within {
				s.T.Errorf("%s: got %t after %v", when, got, time.Since(start))
			}
		}
		const promptly = 10 * scripted.RoundTrip
		s.Reply(&wire.Reply{}, "a", "b", "c")
		expect("all three are well", 3, true, promptly)
		expect("the other of two is well", 2, false, promptly)
		expect("the site is alone", 1, false, promptly)
		s.Net.Cut("c", "a")
		expect("c is silent", 3, false, scripted.Timeout)
		s.Reply(scripted.Refusal(wire.Unavailable), "b")
		expect("b is sick too", 3, false, promptly)
	})
}
