package txservice

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// tasks tracks a service's goroutines, so that Close can wait for them.
type tasks struct {
	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

// spawn runs f on a goroutine of its own, unless the service has closed.
func (t *tasks) spawn(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.closed {
		t.running.Go(f)
	}
}

func (t *tasks) wait() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.running.Wait()
}

// worker runs a job at least once after each kick, and never twice at a time.
// It holds a goroutine only while there is work, so idle groups cost none. What
// piles up during one run is the next run's batch.
type worker struct {
	tasks *tasks
	job   func()
	kicks atomic.Int64
}

func (w *worker) init(t *tasks, job func()) { w.tasks, w.job = t, job }

func (w *worker) kick() {
	if w.kicks.Add(1) == 1 {
		w.tasks.spawn(func() {
			for n := w.kicks.Load(); n > 0; n = w.kicks.Add(-n) {
				w.job()
			}
		})
	}
}

// turns lets a bounded number of goroutines at a time do something.
type turns chan struct{}

// take runs work once it has a turn. A nil turns has no bound.
func (t turns) take(ctx context.Context, work func() error) error {
	if t != nil {
		select {
		case t <- struct{}{}:
			defer func() { <-t }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return work()
}

// outcome is the result of work that several callers wait for.
type outcome struct {
	done chan struct{}
	err  error
}

func newOutcome() *outcome { return &outcome{done: make(chan struct{})} }

func (o *outcome) finish(err error) {
	o.err = err
	close(o.done)
}

func (o *outcome) wait(ctx context.Context) error {
	select {
	case <-o.done:
		return o.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// deadlines hands out contexts that end after about a fixed limit. Requests that
// arrive close together share one, which spares each a timer of its own.
type deadlines struct {
	life    context.Context
	limit   time.Duration
	current atomic.Pointer[deadline]
}

type deadline struct {
	ctx    context.Context
	cancel context.CancelFunc // its timer or the service's end does that
	made   time.Time
}

func (d *deadlines) init(life context.Context, limit time.Duration) { d.life, d.limit = life, limit }

func (d *deadlines) context() context.Context {
	slack := d.limit / 32
	current := d.current.Load()
	if current == nil || time.Since(current.made) > slack {
		current = &deadline{made: time.Now()}
		current.ctx, current.cancel = context.WithTimeout(d.life, d.limit+slack)
		d.current.Store(current)
	}
	return current.ctx
}
