package work

import "context"

// Semaphore lets as many goroutines at a time do something as it has capacity.
// Unlike with a mutex, a waiter can give up. A nil Semaphore has no bound.
type Semaphore chan struct{}

// Do runs work once it is its turn.
func (s Semaphore) Do(ctx context.Context, work func() error) error {
	if s != nil {
		select {
		case s <- struct{}{}:
			defer func() { <-s }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return work()
}
