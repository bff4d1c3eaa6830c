package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestJobEndsInTimeWhicheverStepHangs(t *testing.T) {
	const grace, signalAt = 5 * time.Second, time.Hour
	for _, c := range []struct {
		hangs string
		fails error
		took  time.Duration
		want  string
	}{
		{took: signalAt, want: "<nil>"},
		{hangs: "opening", took: signalAt + grace, want: "could not stop cleanly: still opening after 5s"},
		{hangs: "draining", took: signalAt + grace, want: "could not stop cleanly: still draining after 5s"},
		{hangs: "closing", took: signalAt + grace, want: "could not stop cleanly: still closing after 5s"},
		{hangs: "closing", fails: errors.New("damaged"), took: grace, want: "damaged\ncould not stop cleanly: still closing"},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), signalAt)
			defer cancel()
			step := func(name string) error {
				if name == c.hangs {
					<-t.Context().Done()
				}
				return c.fails
			}
			start := time.Now()
			err := Supervise(ctx, grace, func(ctx context.Context, job *Job) error {
				job.Step("opening")
				err := step("opening")
				job.Defer("closing", func() error { return step("closing") })
				job.Defer("draining", func() error { return step("draining") })
				if err == nil {
					<-ctx.Done()
				}
				return err
			})
			if !strings.HasPrefix(fmt.Sprint(err), c.want) || time.Since(start) != c.took {
				t.Errorf("%+v gives %q after %v", c, err, time.Since(start))
			}
		})
	}
}

func TestEchoOfASignalIsNoSecondSignal(t *testing.T) {
	for gap, want := range map[time.Duration]os.Signal{time.Millisecond: nil, time.Second: syscall.SIGTERM} {
		synctest.Test(t, func(t *testing.T) {
			signals := make(chan os.Signal, 1)
			time.AfterFunc(gap, func() { signals <- syscall.SIGTERM })
			if got := awaitSecond(signals, time.Minute); got != want {
				t.Errorf("a signal after %v gives %v", gap, got)
			}
		})
	}
}
