package memstore_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/txservice/store/storetest"
)

func TestConformance(t *testing.T) {
	for name, faults := range map[string]memstore.Faults{"Healthy": {}, "ShortPages": {Seed: 1, ShortPage: 0.5}} {
		t.Run(name, func(t *testing.T) {
			disk := memstore.New(true)
			disk.SetFaults(faults)
			storetest.Run(t, func(*testing.T) store.Store { return disk.Open() })
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, s store.Store, keys ...string) error {
	var versions []store.Version
	for _, key := range keys {
		versions = append(versions, store.Version{Position: 1, Key: key})
	}
	return s.Write(t.Context(), "g", versions)
}

func swap(t *testing.T, s store.Store, expect store.Revision) (bool, error) {
	return s.Swap(t.Context(), "r", expect, store.Change{Head: []byte("head")})
}

// state is the record's revision followed by the keys of the rows.
func state(t *testing.T, s store.Store) string {
	t.Helper()
	record, err := s.Load(t.Context(), "r")
	must(t, err)
	page, err := s.Scan(t.Context(), "g", store.Window{At: 1}, store.Span{}, store.Limit{Rows: 9, Bytes: 99})
	must(t, err)
	text := fmt.Sprint(record.Revision)
	for _, c := range page.Cells {
		text += c.Key
	}
	return text
}

func TestCrashLosesAnySubsetSinceTheLastSwap(t *testing.T) {
	seen := map[string]bool{}
	for seed := range uint64(100) {
		disk := memstore.New(false)
		disk.SetFaults(memstore.Faults{Seed: seed})
		s := disk.Open()
		must(t, write(t, s, "a"))
		_, err := swap(t, s, 0)
		must(t, err)
		must(t, write(t, s, "a", "b", "c"))
		disk.Crash()
		if err := write(t, s, "d"); !errors.Is(err, memstore.ErrClosed) {
			t.Fatalf("Write after a crash: %v", err)
		}
		seen[state(t, disk.Open())] = true
	}
	if got := fmt.Sprint(seen); got != "map[1a:true 1ab:true 1abc:true 1ac:true]" {
		t.Fatal(got)
	}
}

func TestAckBeforeSyncLosesSwaps(t *testing.T) {
	disk := memstore.New(false)
	disk.AckBeforeSync(true)
	if ok, err := swap(t, disk.Open(), 0); !ok {
		t.Fatal(err)
	}
	disk.Crash()
	if got := state(t, disk.Open()); got != "0" {
		t.Fatal(got)
	}
}

func TestCloneIsIndependent(t *testing.T) {
	disk := memstore.New(false)
	s := disk.Open()
	must(t, write(t, s, "a"))
	backup := disk.Clone()
	must(t, write(t, s, "b"))
	_, err := swap(t, s, 0)
	must(t, err)
	if got := state(t, backup.Open()); got != "0a" {
		t.Fatal(got)
	}
	if write(t, disk.Open(), "c") == nil {
		t.Fatal("an unshared disk served a second handle")
	}
}

func TestFaultsOfASwap(t *testing.T) {
	for name, c := range map[string]struct {
		faults     memstore.Faults
		hook, err  error
		now, later string
	}{
		"Error":     {faults: memstore.Faults{Error: 1}, err: memstore.ErrInjected, now: "0", later: "0"},
		"Late":      {faults: memstore.Faults{Late: 1}, err: memstore.ErrInjected, now: "0", later: "1"},
		"Applied":   {faults: memstore.Faults{Applied: 1, Seed: 1}, err: memstore.ErrInjected, now: "1", later: "1"},
		"Resent":    {faults: memstore.Faults{Resent: 1}, now: "1", later: "1"},
		"Hook":      {hook: errors.ErrUnsupported, err: errors.ErrUnsupported, now: "0", later: "0"},
		"HookAfter": {hook: memstore.ErrAfter, err: memstore.ErrAfter, now: "1", later: "1"},
		"HookCrash": {hook: memstore.ErrCrashAfter, err: memstore.ErrCrashAfter, now: "1", later: "1"},
	} {
		synctest.Test(t, func(t *testing.T) {
			disk := memstore.New(true)
			disk.SetFaults(c.faults)
			disk.Intercept(func(op memstore.Op) error {
				if op.Kind.Writes() && op.Record == "r" {
					return c.hook
				}
				return nil
			})
			ok, err := swap(t, disk.Open(), 0)
			disk.SetFaults(memstore.Faults{})
			now := state(t, disk.Open())
			time.Sleep(time.Second)
			if later := state(t, disk.Open()); ok || !errors.Is(err, c.err) || now != c.now || later != c.later {
				t.Errorf("%s: Swap = %t, %v; revision %s, then %s", name, ok, err, now, later)
			}
		})
	}
}

func TestLateSwapsStayConditional(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := memstore.New(true)
		s := disk.Open()
		disk.SetFaults(memstore.Faults{Late: 1, Slow: 1})
		start := time.Now()
		for range 3 {
			if _, err := swap(t, s, 0); err == nil {
				t.Fatal("a late swap reported success")
			}
		}
		if time.Since(start) == 0 {
			t.Error("slow calls took no time")
		}
		time.Sleep(time.Second)
		if got := state(t, s); got != "1" {
			t.Fatal(got)
		}
	})
}

func TestDamageIsReportedByReadsOfThatPart(t *testing.T) {
	disk := memstore.New(false)
	s := disk.Open()
	disk.Damage(memstore.Data)
	must(t, write(t, s, "a"))
	_, err := swap(t, s, 0)
	must(t, err)
	if disk.DamageReported() {
		t.Fatal("damage was reported before anything read the data")
	}
	if _, err := s.Get(t.Context(), "g", store.Window{At: 1}, "a", []string{""}); !errors.Is(err, store.ErrDamaged) || !disk.DamageReported() {
		t.Fatalf("a read of damaged data gave %v", err)
	}
}

func TestLossIsSilentAndSparesTheOtherParts(t *testing.T) {
	for part, want := range map[memstore.Part]string{memstore.Records: "0a 1", memstore.Log: "1a 0", memstore.Data: "1 1"} {
		disk := memstore.New(false)
		s := disk.Open()
		must(t, write(t, s, "a"))
		must(t, s.Append(t.Context(), "g", 1, [][]byte{{1}}))
		_, err := swap(t, s, 0)
		must(t, err)
		disk.Lose(part)
		s = disk.Open()
		entries, err := s.Entries(t.Context(), "g", 1, 1, 1)
		must(t, err)
		if got := fmt.Sprint(state(t, s), " ", len(entries)); got != want {
			t.Errorf("without its %s the disk holds %q, want %q", part, got, want)
		}
	}
}

func TestThrottleFailsOnlyBatchesThatOutlastTheirDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := memstore.New(false)
		disk.Intercept(memstore.Throttle(time.Second))
		s := disk.Open()
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		must(t, s.Write(ctx, "g", []store.Version{{Position: 1, Key: "a"}}))
		err := s.Write(ctx, "g", []store.Version{{Position: 1, Key: "b"}, {Position: 1, Key: "c"}, {Position: 1, Key: "d"}})
		if got := state(t, s); err == nil || got != "0a" {
			t.Fatalf("the large batch gave %v and left %q", err, got)
		}
	})
}

// The contract: a crash never keeps a swap while it loses an earlier write.
func TestSwapThatLandsAfterACrashFindsTheWritesBeforeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for seed := range uint64(20) {
			disk := memstore.New(true)
			s := disk.Open()
			must(t, write(t, s, "a"))
			disk.SetFaults(memstore.Faults{Seed: seed, Late: 1})
			if _, err := swap(t, s, 0); err == nil {
				t.Fatal("a late swap succeeded")
			}
			disk.Crash()
			time.Sleep(time.Minute)
			if got := state(t, disk.Open()); got != "1a" {
				t.Fatalf("seed %d: the disk holds %q", seed, got)
			}
		}
	})
}
