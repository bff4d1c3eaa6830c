package work

import (
	"sync"
	"time"
)

// queueWorkers is how many jobs of one kind run at once.
const queueWorkers = 16

// Job is one step of some background work. It ends within a deadline, and
// reports whether another step follows.
type Job func() (more bool)

// Queue runs the groups' jobs of one kind, oldest first. Work that has more to
// do goes to the back, and a step that outlasts its turn goes on beside the queue.
// So no group, however slow, holds up the others for longer than a turn. A group
// has at most one job in it.
type Queue struct {
	scope *Scope
	turn  time.Duration

	mu      sync.Mutex
	waiting []Job
	workers int
}

// NewQueue returns an empty queue.
func NewQueue(scope *Scope, turn time.Duration) *Queue { return &Queue{scope: scope, turn: turn} }

// Add puts a job at the back.
func (q *Queue) Add(j Job) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, j)
	if q.workers < queueWorkers {
		q.workers++
		q.scope.Go(q.work)
	}
}

func (q *Queue) work() {
	for j := q.next(); j != nil; j = q.next() {
		relief := time.AfterFunc(q.turn, func() { q.scope.Go(q.work) })
		more := j()
		relieved := !relief.Stop()
		if more {
			q.Add(j)
		}
		if relieved {
			return
		}
	}
}

// next returns the oldest job, or nil to a worker that is no longer needed.
func (q *Queue) next() Job {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		q.waiting = nil
		q.workers--
		return nil
	}
	j := q.waiting[0]
	q.waiting[0] = nil
	q.waiting = q.waiting[1:]
	return j
}
