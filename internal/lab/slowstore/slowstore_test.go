package slowstore_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/slowstore"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/txservice/store/storetest"
)

func TestConformance(t *testing.T) {
	storetest.Run(t, func(*testing.T) store.Store { return new(slowstore.Meter).Wrap(memstore.New(true).Open(), 1) })
}

func TestCallsWaitSideBySideUntilTheirContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, start := new(slowstore.Meter).Wrap(memstore.New(false).Open(), time.Second), time.Now()
		var wg sync.WaitGroup
		for range 5 {
			wg.Go(func() {
				if _, err := s.Load(t.Context(), "r"); err != nil || time.Since(start) != time.Second {
					t.Errorf("Load took %v: %v", time.Since(start), err)
				}
			})
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if err := s.Trim(ctx, "g", 1); err != nil || time.Since(start) != time.Millisecond {
			t.Errorf("Trim took %v: %v", time.Since(start), err)
		}
		wg.Wait()
	})
}

func TestTheStoresOwnTimeIsPartOfTheWait(t *testing.T) {
	for own, want := range map[time.Duration]time.Duration{time.Second: 3 * time.Second, 5 * time.Second: 5 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			var meter slowstore.Meter
			s, start := meter.Wrap(new(slowstore.Meter).Wrap(memstore.New(false).Open(), own), 3*time.Second), time.Now()
			if _, err := s.Load(t.Context(), "r"); err != nil || time.Since(start) != want || meter.Take() != want {
				t.Errorf("Load took %v, not %v: %v", time.Since(start), want, err)
			}
		})
	}
}
