package work

import "context"

// Future is the result of work that several callers wait for.
type Future struct {
	done chan struct{}
	err  error
}

// NewFuture returns a future that is not finished.
func NewFuture() *Future { return &Future{done: make(chan struct{})} }

// Finish sets the result. It may be called once.
func (f *Future) Finish(err error) {
	f.err = err
	close(f.done)
}

// Done returns a channel that is closed once the future is finished.
func (f *Future) Done() <-chan struct{} { return f.done }

// Finished reports whether the result is there.
func (f *Future) Finished() bool {
	select {
	case <-f.done:
		return true
	default:
		return false
	}
}

// Wait returns the result, or the context's error if that ends before there is one.
func (f *Future) Wait(ctx context.Context) error {
	if f.Finished() {
		return f.err
	}
	select {
	case <-f.done:
		return f.err
	case <-ctx.Done():
		return ctx.Err()
	}
}
