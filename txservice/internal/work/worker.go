package work

import (
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/stack"
)

// Worker runs a job at least once after each kick, and never twice at a time.
// What piles up during one run is the next run's batch. The zero Worker is idle.
type Worker struct{ kicks atomic.Int64 }

// Kick has the job run soon, on another goroutine. Each kick must name the same job.
func (w *Worker) Kick(scope *Scope, job func()) {
	if w.kicks.Add(1) == 1 {
		scope.Go(func() {
			stack.Grow()
			for n := w.kicks.Load(); n > 0; n = w.kicks.Add(-n) {
				job()
			}
		})
	}
}

// Working reports whether the job runs, or is about to.
func (w *Worker) Working() bool { return w.kicks.Load() > 0 }
