package txservice

import (
	"sync"
	"time"
)

// queueWorkers is how many jobs of one kind run at once.
const queueWorkers = 16

// job is one step of some background work. It ends within a deadline, and
// reports whether another step follows.
type job func() (more bool)

// queue runs the groups' jobs of one kind, oldest first. Work that has more to
// do goes to the back, and a step that outlasts its turn goes on beside the queue.
// So no group, however slow, holds up the others for longer than a turn. A group
// has at most one job in it.
type queue struct {
	tasks *tasks
	turn  time.Duration

	mu      sync.Mutex
	waiting []job
	workers int
}

func (q *queue) init(t *tasks, turn time.Duration) { q.tasks, q.turn = t, turn }

func (q *queue) add(j job) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, j)
	if q.workers < queueWorkers {
		q.workers++
		q.tasks.spawn(q.work)
	}
}

func (q *queue) work() {
	for j := q.next(); j != nil; j = q.next() {
		relief := time.AfterFunc(q.turn, func() { q.tasks.spawn(q.work) })
		more := j()
		relieved := !relief.Stop()
		if more {
			q.add(j)
		}
		if relieved {
			return
		}
	}
}

// next returns the oldest job, or nil to a worker that is no longer needed.
func (q *queue) next() job {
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
