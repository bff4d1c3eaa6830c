package health

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/txservice/store"
)

const timeout = 2 * time.Second

var errDisk = errors.New("disk error")

type rig struct {
	*Monitor
	probe  atomic.Pointer[func(context.Context) error]
	probes atomic.Int64
	spare  atomic.Bool
}

func (r *rig) setProbe(f func(context.Context) error) { r.probe.Store(&f) }

func pass(context.Context) error { return nil }

func run(t *testing.T, script func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{}
		r.setProbe(pass)
		r.Monitor = NewMonitor(Options{
			Probe: func(ctx context.Context) error {
				r.probes.Add(1)
				return (*r.probe.Load())(ctx)
			},
			Timeout: timeout, Logger: &logrus.Logger{Out: io.Discard},
		})
		go r.Run(t.Context(), func(context.Context) bool { return r.spare.Load() })
		script(t, r)
	})
}

func TestStoreIsProbedOnlyAfterAWriteOrAFailure(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		disk := memstore.New(false)
		var damage error
		s := r.Watch(disk.Open(), func(err error) { damage = err })
		expect := func(after string, want int64) {
			t.Helper()
			time.Sleep(5 * timeout)
			if got := r.probes.Load(); got != want {
				t.Errorf("%d probes after %s, want %d", got, after, want)
			}
		}
		_, _ = s.Load(t.Context(), "r")
		expect("a read", 0)
		_, _ = s.Swap(t.Context(), "r", 0, store.Change{Head: []byte{1}})
		expect("a write", 1)
		disk.Damage(memstore.Records)
		_, err := s.Load(t.Context(), "r")
		expect("a failure", 2)
		if !errors.Is(err, store.ErrDamaged) || !errors.Is(damage, err) {
			t.Errorf("the caller got %v, and the damage reported was %v", err, damage)
		}
	})
}

func TestOneErrorIsNoSickness(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		r.setProbe(func(context.Context) error { return errDisk })
		if err := r.Check(t.Context()); !errors.Is(err, errDisk) {
			t.Fatalf("the check gave %v", err)
		}
		r.setProbe(pass)
		time.Sleep(timeout)
		if r.SickWithin(time.Hour) {
			t.Error("one error made the store sick")
		}
	})
}

func TestSickStoreStepsAsideOnlyIfSpare(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		r.setProbe(func(context.Context) error { return errDisk })
		r.noteUse()
		time.Sleep(timeout)
		if r.Trouble() == nil || r.Aside() != nil {
			t.Fatalf("with no majority elsewhere the verdict is %+v", r.Trouble())
		}
		r.spare.Store(true)
		time.Sleep(timeout)
		if !errors.Is(r.Aside(), errDisk) {
			t.Fatalf("with a majority elsewhere the verdict is %+v", r.Trouble())
		}
		r.setProbe(pass)
		time.Sleep(timeout / 2)
		if r.Aside() == nil {
			t.Error("two good probes ended the sickness")
		}
		time.Sleep(timeout)
		if r.Trouble() != nil || !r.SickWithin(2*timeout) || r.SickWithin(timeout) {
			t.Errorf("after recovery the verdict is %+v", r.Trouble())
		}
	})
}

// As a read does that waits for a frozen disk.
func TestProbeThatIgnoresItsContext(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		thawed := make(chan struct{})
		r.setProbe(func(context.Context) error { <-thawed; return nil })
		start := time.Now()
		if err := r.Check(t.Context()); err == nil || time.Since(start) != timeout/2 {
			t.Errorf("the check gave %v after %v", err, time.Since(start))
		}
		time.Sleep(20 * timeout)
		if r.Trouble() == nil || r.probes.Load() != 1 {
			t.Errorf("%d probes gave the verdict %+v", r.probes.Load(), r.Trouble())
		}
		close(thawed)
		time.Sleep(2 * timeout)
		if err := r.Check(t.Context()); err != nil {
			t.Error(err)
		}
	})
}

func TestChecksShareProbes(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		r.setProbe(func(context.Context) error { time.Sleep(time.Millisecond); return nil })
		var checks sync.WaitGroup
		for range 100 {
			checks.Go(func() {
				if err := r.Check(t.Context()); err != nil {
					t.Error(err)
				}
			})
		}
		checks.Wait()
		time.Sleep(timeout)
		if got := r.probes.Load(); got > 3 {
			t.Errorf("100 checks at once made %d probes", got)
		}
	})
}
