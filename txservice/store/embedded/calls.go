package embedded

import (
	"context"
	"sync"

	"github.com/paxoscp/paxoscp/internal/stack"
)

// maxCalls bounds the reads in progress, and apart from them the writes, those
// that their callers gave up on included.
const maxCalls = 256

// calls admits a store's calls, and counts them since Pebble panics if it is
// closed under one.
type calls struct {
	health *health

	mu     sync.Mutex
	closed bool
	active sync.WaitGroup
}

// refusal returns why no call may start, or nil.
func (c *calls) refusal(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.refusalLocked(ctx)
}

func (c *calls) refusalLocked(ctx context.Context) error {
	if err := c.health.callError(nil); err != nil {
		return err
	}
	if c.closed {
		return errClosed
	}
	return ctx.Err()
}

// enter admits a call, which must end with c.active.Done.
func (c *calls) enter(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.refusalLocked(ctx)
	if err == nil {
		c.active.Add(1)
	}
	return err
}

// close refuses further calls, and waits for those in progress.
func (c *calls) close() {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.active.Wait()
}

// lane is the calls of one kind. Reads have their own, so that they go on while
// writes wait for the disk.
type lane struct {
	calls  *calls
	tokens chan struct{} // one for each call in progress
}

func (c *calls) newLane() lane { return lane{c, make(chan struct{}, maxCalls)} }

// run is [detach] for a call without a result.
func (l lane) run(ctx context.Context, call func() error) error {
	_, err := detach(ctx, l, func() (struct{}, error) { return struct{}{}, call() })
	return err
}

// detach runs a call in a goroutine of its own. Pebble cannot interrupt a disk
// access or a stall, so this is how a caller leaves when its context ends.
func detach[T any](ctx context.Context, l lane, call func() (T, error)) (T, error) {
	var none, result T
	if err := l.calls.enter(ctx); err != nil {
		return none, err
	}
	select {
	case l.tokens <- struct{}{}:
	case <-ctx.Done():
		l.calls.active.Done()
		return none, ctx.Err()
	}
	done := make(chan error, 1)
	go func() {
		defer l.calls.active.Done()
		stack.Grow()
		var err error
		result, err = call()
		<-l.tokens
		done <- l.calls.health.callError(err)
	}()
	select {
	case err := <-done:
		if err != nil {
			return none, err
		}
		return result, nil
	case <-ctx.Done():
		return none, ctx.Err()
	}
}
