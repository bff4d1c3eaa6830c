package work

import (
	"slices"
	"testing"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"
)

func TestKicksDuringARunShareTheNext(t *testing.T) {
	inScope(t, func(t *testing.T, s *Scope, _ *logtest.Hook) {
		var runs []time.Duration
		start := time.Now()
		var w Worker
		job := func() {
			runs = append(runs, time.Since(start))
			time.Sleep(time.Second)
		}
		for range 5 {
			w.Kick(s, job)
			time.Sleep(100 * time.Millisecond)
		}
		time.Sleep(time.Minute - time.Since(start))
		w.Kick(s, job)
		// This would never return if an idle worker kept its goroutine.
		s.Wait()
		if want := []time.Duration{0, time.Second, time.Minute}; !slices.Equal(runs, want) {
			t.Errorf("the job ran at %v, want %v", runs, want)
		}
	})
}
