package peers

import (
	"context"
	"math/rand/v2"
	"time"
)

// Backoff spaces out retries by random pauses whose bound doubles each time.
type Backoff struct {
	// Bound is the longest that the next pause may be, and Max its limit.
	Bound, Max time.Duration
}

// Wait pauses, or returns the context's error once that ends.
func (b *Backoff) Wait(ctx context.Context) error {
	pause := rand.N(b.Bound + 1)
	b.Bound = min(2*b.Bound, b.Max)
	return Sleep(ctx, pause)
}

// Sleep pauses, or returns the context's error once that ends.
func Sleep(ctx context.Context, d time.Duration) error {
	// In virtual time, timers that are due at once can crash the race detector.
	if d <= 0 {
		return ctx.Err()
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err()
}
