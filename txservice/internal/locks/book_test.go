package locks

import (
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// wantWriters compares the ends of the locks on a cell at a position. An open lock has 0.
func (r *rig) wantWriters(key string, at txlog.Position, want ...txlog.Position) {
	r.Helper()
	writers, err := r.book.Writers(r.Context(), at, txlog.ReadSet{Cells: []txlog.Cell{{Key: key, Attr: "x"}}})
	var got []txlog.Position
	for _, l := range writers {
		got = append(got, l.Until)
	}
	if err != nil || !slices.Equal(got, want) {
		r.Errorf("the locks on %s at %d end at %v, want %v; error: %v", key, at, got, want, err)
	}
}

func (r *rig) wantLoads(want int) {
	r.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.loads != want {
		r.Errorf("the store had %d loads, want %d", r.loads, want)
	}
}

// await waits for a row in the background.
func (r *rig) await(row *ledger.Row) <-chan error {
	done := make(chan error, 1)
	go func() { done <- r.book.AwaitGone(r.Context(), row) }()
	synctest.Wait()
	return done
}

func TestALockHoldsFromItsYesToItsResolve(t *testing.T) {
	run(t, func(r *rig) {
		a, b := r.lock("a"), r.lock("b")
		r.wantWriters("b", a.Position)
		r.wantWriters("b", b.Position, 0)
		r.wantWriters("c", b.Position)

		committed := r.commit(a)
		r.abort(b)
		r.wantWriters("a", committed-1, committed)
		r.wantWriters("a", committed)
		r.wantWriters("b", committed)
		r.wantLoads(0)
	})
}

func TestAClaimHoldsNoReader(t *testing.T) {
	run(t, func(r *rig) {
		tx := part("a")
		claim := txlog.NewClaim(txlog.ReadSet{}, tx.Part.Writes)
		at := r.decide(txlog.Tx{Age: tx.Age, Claim: claim}, false)
		if !r.book.MayLock(at) {
			r.Fatal("the claim is not in the ledger")
		}
		r.wantWriters("a", at)
	})
}

func TestAForgottenLockCountsAsACommit(t *testing.T) {
	run(t, func(r *rig) {
		a := r.lock("a")
		aborted := r.abort(a)
		r.book.Tick()
		time.Sleep(2 * timeout)
		r.book.Tick()

		r.delay = time.Millisecond
		var readers sync.WaitGroup
		for range 10 {
			readers.Go(func() { r.wantWriters("a", a.Position, aborted) })
		}
		readers.Wait()
		r.wantLoads(1)
	})
}

func TestABookThatMissedEntriesLoadsTheLedger(t *testing.T) {
	run(t, func(r *rig) {
		a := r.lock("a")
		done := r.await(a)
		r.decide(part("b"), false)
		committed := r.decide(resolve(a, manifest), true)
		if err := <-done; err != nil {
			r.Fatal(err)
		}
		r.wantWriters("a", committed)
		r.wantWriters("b", committed, 0)
		r.wantLoads(1)
		r.wantWriters("a", a.Position, committed)
	})
}

func TestAFailedLoadIsAnErrorAndIsTriedAgain(t *testing.T) {
	run(t, func(r *rig) {
		at := r.decide(part("a"), true)
		r.failure = errors.New("the disk is gone")
		if _, err := r.book.Writers(r.Context(), at, txlog.ReadSet{}); !errors.Is(err, r.failure) {
			r.Errorf("got %v", err)
		}
		r.failure = nil
		r.wantWriters("a", at, 0)
	})
}

func TestAResolveWakesOnlyThoseWhomItFrees(t *testing.T) {
	run(t, func(r *rig) {
		a, b := r.lock("a"), r.lock("b")
		forA, forB := r.await(a), r.await(b)
		r.commit(b)
		if synctest.Wait(); len(forA) != 0 || len(forB) != 1 {
			r.Fatalf("b's resolve ended %d waits for a, and %d for b", len(forA), len(forB))
		}
		r.abort(a)
		if err := errors.Join(<-forA, <-forB); err != nil {
			r.Error(err)
		}
	})
}

func TestNobodyWaitsForWhatTookALocksSlot(t *testing.T) {
	run(t, func(r *rig) {
		committed, aborted := r.lock("a"), r.lock("b")
		r.commit(committed)
		r.abort(aborted)
		if next := r.lock("c"); next.Slot() != aborted.Slot() {
			r.Fatal("the slot was not used again")
		}
		if len(r.await(committed)) == 0 || len(r.await(aborted)) == 0 {
			r.Error("a wait for a lock that has ended goes on")
		}
	})
}
