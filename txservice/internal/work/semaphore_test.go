package work

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestSemaphoreAdmitsItsCapacityAndLetsWaitersGiveUp(t *testing.T) {
	for _, c := range []struct {
		capacity int
		want     int32
	}{{1, 2}, {2, 4}, {0, 10}} {
		synctest.Test(t, func(t *testing.T) {
			var turns Semaphore
			if c.capacity > 0 {
				turns = make(Semaphore, c.capacity)
			}
			// There is time for two rounds to begin.
			ctx, cancel := context.WithTimeout(t.Context(), 1500*time.Millisecond)
			defer cancel()
			var ran atomic.Int32
			var callers sync.WaitGroup
			for range 10 {
				callers.Go(func() {
					if turns.Do(ctx, func() error { time.Sleep(time.Second); return nil }) == nil {
						ran.Add(1)
					}
				})
			}
			callers.Wait()
			if ran.Load() != c.want {
				t.Errorf("with capacity %d, %d of 10 ran, want %d", c.capacity, ran.Load(), c.want)
			}
		})
	}
}
