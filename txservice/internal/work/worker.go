package work

import "sync/atomic"

// Worker runs a job at least once after each kick, and never twice at a time.
// What piles up during one run is the next run's batch.
type Worker struct {
	scope *Scope
	job   func()
	kicks atomic.Int64
}

// NewWorker returns a worker that is idle.
func NewWorker(scope *Scope, job func()) *Worker { return &Worker{scope: scope, job: job} }

// Kick has the job run soon, on another goroutine.
func (w *Worker) Kick() {
	if w.kicks.Add(1) == 1 {
		w.scope.Go(func() {
			for n := w.kicks.Load(); n > 0; n = w.kicks.Add(-n) {
				w.job()
			}
		})
	}
}
