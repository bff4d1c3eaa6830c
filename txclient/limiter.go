package txclient

import (
	"context"
	"time"
)

// maxRunning is how many calls of Update and View a client runs at once. More
// would not commit more: they would only stay open longer, and so conflict more.
const maxRunning = 2048

// runLimiter makes the calls beyond maxRunning wait, for a bounded time.
type runLimiter chan struct{}

// enter returns the function that ends the turn. After the limit it lets the call
// in regardless, since those inside may be waiting for it.
func (l runLimiter) enter(ctx context.Context, limit time.Duration) (leave func(), err error) {
	leave = func() { <-l }
	select {
	case l <- struct{}{}:
		return leave, nil
	default:
	}
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case l <- struct{}{}:
		return leave, nil
	case <-timer.C:
		return func() {}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
