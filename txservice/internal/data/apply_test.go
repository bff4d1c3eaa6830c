package data

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

func TestAppliedMovesOnlyAfterTheEntryAndItsVersionsAreStored(t *testing.T) {
	for _, slow := range []memstore.OpKind{memstore.Append, memstore.Write} {
		run(t, func(r *rig) {
			release := make(chan struct{})
			r.on(slow, memstore.Hang(release))
			r.decide(put("k", "a", "1"))
			r.applier.Start()
			time.Sleep(time.Minute)
			if r.Status().Applied != 0 || r.applier.BusyFor() != time.Minute {
				r.Errorf("while %s hangs: %+v, busy for %v", slow, r.Status(), r.applier.BusyFor())
			}
			close(release)
			time.Sleep(timeout)
			if r.Status().Applied != 1 || r.applier.BusyFor() != 0 {
				r.Errorf("once %s works: %+v, busy for %v", slow, r.Status(), r.applier.BusyFor())
			}
		})
	}
}

func TestServiceThatStopsCountsNothingHalfWrittenAsApplied(t *testing.T) {
	run(t, func(r *rig) {
		r.on(memstore.Append, fail)
		r.decide(put("k", "a", "1"))
		r.applier.Start()
		time.Sleep(timeout)
		r.shared.Scope.Stop(nil)
		r.shared.Scope.Wait()
		if r.Status().Applied != 0 {
			r.Error("an entry that is not in the log counts as applied")
		}
	})
}

func TestApplyingAgainOrLateChangesNothing(t *testing.T) {
	run(t, func(r *rig) {
		first := []txlog.Write{put("k", "a", "lost"), deleteRow, put("k", "b", "lost"), put("k", "b", "1")}
		r.commit(first...)
		r.commit(put("k", "b", "2"))
		newService(r.T, r.disk).commit(first...)
		r.expect(&wire.Read{At: 1}, "k.b=1")
		r.expect(&wire.Read{At: 2}, "k.b=2")
	})
}

func TestThrottledStoreGetsAWholeBacklogInPieces(t *testing.T) {
	run(t, func(r *rig) {
		r.disk.Intercept(memstore.Throttle(timeout / 10))
		var want []string
		for i := range 50 {
			key := fmt.Sprint(100 + i)
			r.decide(put(key, "a", "v"))
			want = append(want, key+".a=v")
		}
		r.commit()
		r.evictAll()
		r.expect(&wire.Read{At: 50}, want...)
		entries, err := r.log.Entries(r.Context(), 1, LogPageBytes)
		if !slices.EqualFunc(entries, r.entries, func(got txlog.Logged, want *replica.Entry) bool { return got.Digest == want.Digest }) {
			r.Errorf("the store's %d entries are not the log: %v", len(entries), err)
		}
	})
}

func TestBatchEndsWithTheEntryThatFillsIt(t *testing.T) {
	run(t, func(r *rig) {
		var batches []int
		r.on(memstore.Append, func(op memstore.Op) error {
			batches = append(batches, op.Items)
			return nil
		})
		for range 3 {
			r.decide(put("k", "a", strings.Repeat("v", applyBytes/3)))
		}
		r.commit()
		if want := []int{3, 1}; !slices.Equal(batches, want) {
			r.Errorf("the batches have %v entries, want %v", batches, want)
		}
	})
}
