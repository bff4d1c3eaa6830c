package work

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"
)

func TestQueueLetsNoJobHoldUpTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, start := NewQueue(NewScope(t.Context(), time.Second, logrus.New()), time.Second), time.Now()
		const long, steps = 2 * queueWorkers, 100
		for i := range long {
			left := steps
			q.Add(func() bool {
				time.Sleep([]time.Duration{900 * time.Millisecond, 30 * time.Second}[i/queueWorkers])
				left--
				return left > 0
			})
		}
		var waited time.Duration
		q.Add(func() bool {
			waited = time.Since(start)
			return false
		})
		time.Sleep(time.Hour)
		q.scope.Wait()
		if waited != 1900*time.Millisecond || q.workers != 0 {
			t.Errorf("the last job waited %v, and %d workers are left", waited, q.workers)
		}
	})
}
