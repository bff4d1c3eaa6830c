package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// Job is a service's side of [Supervise].
type Job struct {
	closers []closer

	mu       sync.Mutex
	step     string
	failures []error
}

type closer struct {
	step  string
	close func() error
}

// Supervise calls run, and then what run has deferred to the job. It returns their
// errors. Once ctx has ended or run has returned, it waits no longer than grace:
// nothing can interrupt a call that hangs on a disk. It then names the step that
// hangs, and the caller should end the process.
//
// The context of run ends before the first deferred call.
func Supervise(ctx context.Context, grace time.Duration, run func(context.Context, *Job) error) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	job, done := &Job{step: "starting"}, make(chan struct{})
	go func() {
		defer close(done)
		job.fail(run(ctx, job))
		stop()
		job.unwind()
	}()
	<-ctx.Done()
	select {
	case <-done:
	case <-time.After(grace):
		job.fail(fmt.Errorf("could not stop cleanly: still %s after %v; check whether its disk or HBase hangs; no acknowledged write is lost", job.current(), grace))
	}
	job.mu.Lock()
	defer job.mu.Unlock()
	return errors.Join(job.failures...)
}

// Step says what the job does from now on, as in "opening the store".
func (j *Job) Step(step string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.step = step
}

// Defer adds a step for the job's end. The latest goes first. Only run may call it.
func (j *Job) Defer(step string, close func() error) {
	j.closers = append(j.closers, closer{step, close})
}

func (j *Job) unwind() {
	for _, c := range slices.Backward(j.closers) {
		j.Step(c.step)
		j.fail(c.close())
	}
}

func (j *Job) current() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.step
}

// fail records an error, if it is one and says something new.
func (j *Job) fail(err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	// A store that was found damaged may say so again when it closes.
	if err != nil && !slices.ContainsFunc(j.failures, func(f error) bool { return strings.Contains(f.Error(), err.Error()) }) {
		j.failures = append(j.failures, err)
	}
}
