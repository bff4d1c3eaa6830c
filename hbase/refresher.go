package hbase

import (
	"context"
	"sync"
	"time"
)

// refresher runs a job in the background, for callers that need a run which
// began no earlier than some moment. They share runs, and one goes on at a time.
type refresher struct {
	job func() error

	mu            sync.Mutex
	succeeded     time.Time // when the last successful run began
	current, next *run
}

// run is one run of a refresher's job.
type run struct {
	began time.Time

	done  chan struct{} // closed once the fields below are set
	ended time.Time
	err   error
}

// request returns a run that begins at since or later, or nil if such a run has
// succeeded already. It does not block, and since must not lie in the future.
func (r *refresher) request(since time.Time) *run {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case !r.succeeded.Before(since):
		return nil
	case r.current == nil:
		r.begin(&run{done: make(chan struct{})})
		return r.current
	case !r.current.began.Before(since):
		return r.current
	case r.next == nil:
		r.next = &run{done: make(chan struct{})}
	}
	return r.next
}

// begin needs r.mu.
func (r *refresher) begin(next *run) {
	next.began = time.Now()
	r.current = next
	go func() { r.finish(r.job()) }()
}

func (r *refresher) finish(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	last, next := r.current, r.next
	last.ended, last.err = time.Now(), err
	close(last.done)
	if err == nil {
		r.succeeded = last.began
	}
	r.current, r.next = nil, nil
	if next != nil {
		r.begin(next)
	}
}

// wait returns the run's error. A nil run has none.
func (r *run) wait(ctx context.Context) error {
	if r == nil {
		return nil
	}
	select {
	case <-r.done:
		return r.err
	case <-ctx.Done():
		return ctx.Err()
	}
}
