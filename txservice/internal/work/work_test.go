package work

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"
)

func TestPacerFindsASizeThatFits(t *testing.T) {
	var p Pacer
	var sizes []int
	for left := 100; left > 0; {
		size := p.Size(left)
		sizes = append(sizes, size)
		_ = p.Try(size, time.Hour, func() error {
			if size > 30 {
				return errors.New("too large")
			}
			left -= size
			return nil
		})
	}
	if want := []int{100, 50, 25, 50, 25, 50, 25, 25}; !slices.Equal(sizes, want) {
		t.Errorf("it tried %v, want %v", sizes, want)
	}
}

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

func TestWarningsAreCountedNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c warnings
		var skips []int
		for range 25 {
			if skipped, ok := c.due("it fails", 10*time.Second); ok {
				skips = append(skips, skipped)
			}
			time.Sleep(time.Second)
		}
		if _, other := c.due("another fails", 10*time.Second); !other || !slices.Equal(skips, []int{0, 9, 9}) {
			t.Errorf("the lines left out %v; another kind was logged: %t", skips, other)
		}
	})
}
