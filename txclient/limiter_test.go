package txclient

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestGateWaitsForATurnButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, start := make(runLimiter, 1), time.Now()
		enter := func(want time.Duration) func() {
			leave, err := g.enter(t.Context(), time.Minute)
			if at := time.Since(start); err != nil || at != want {
				t.Fatalf("entered after %v with %v; want %v", at, err, want)
			}
			return leave
		}
		time.AfterFunc(time.Second, enter(0))
		enter(time.Second)
		enter(time.Second + time.Minute)()

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := g.enter(ctx, time.Minute); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a call that was let in regardless freed another's turn: %v", err)
		}
	})
}
