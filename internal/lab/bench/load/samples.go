package load

import (
	"fmt"
	"time"
)

// Samples is what loops in another process recorded. Times count from the end of the warm-up.
type Samples struct {
	// At holds when each commit ended, and Took how long it took.
	At, Took []time.Duration
	// Aborts holds when each attempt that met a conflict was noticed.
	Aborts []time.Duration
}

// Summarize sums up the samples as [Run] does its own.
func (s Samples) Summarize(spec Spec) (Result, error) {
	if len(s.At) != len(s.Took) {
		return Result{}, fmt.Errorf("the samples have the ends of %d commits and the lengths of %d", len(s.At), len(s.Took))
	}
	all := &tally{}
	for i, at := range s.At {
		all.commits = append(all.commits, commit{at, s.Took[i]})
	}
	for _, at := range s.Aborts {
		all.aborts = append(all.aborts, all.start.Add(at))
	}
	return summarize(spec, []*tally{all}), nil
}
