package daemon

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"
)

const (
	// echoTime is how long further signals count as the first. timeout(1), for one,
	// signals both its child and the child's process group.
	echoTime = 50 * time.Millisecond
	// lastWordsTime bounds the wait for a log that may be what blocks the process.
	lastWordsTime = time.Second
)

// UntilSignal returns a context that ends with the first SIGTERM, SIGINT or SIGHUP.
// A second one ends the process at once. So does the end of the grace period, after a
// call of giveUp, which may say why.
func UntilSignal(grace time.Duration, giveUp func()) context.Context {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM, os.Interrupt)
	// Asking for SIGHUP would undo nohup(1).
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	go func() {
		last := <-signals
		cancel(fmt.Errorf("%v signal received", last))
		if second := awaitSecond(signals, grace); second != nil {
			last = second
		} else {
			time.AfterFunc(lastWordsTime, func() { dieOf(last) })
			giveUp()
		}
		dieOf(last)
	}()
	return ctx
}

// awaitSecond returns the next signal that is no echo, or nil if none comes in time.
func awaitSecond(signals <-chan os.Signal, grace time.Duration) os.Signal {
	first, late := time.Now(), time.After(grace)
	for {
		select {
		case s := <-signals:
			if time.Since(first) >= echoTime {
				return s
			}
		case <-late:
			return nil
		}
	}
}

// dieOf ends the process as the signal would have without a handler.
func dieOf(s os.Signal) {
	// The kernel gives the first process of a container no such default.
	if self, err := os.FindProcess(os.Getpid()); err == nil && self.Pid != 1 {
		signal.Reset(s)
		_ = self.Signal(s) // the exit below does as well
		time.Sleep(100 * time.Millisecond)
	}
	os.Exit(128 + int(s.(syscall.Signal)))
}

// IgnoreHostSignals keeps the process running when its terminal closes, when it
// writes there from the background, and when its log's reader dies. SIGHUP no longer
// ends the context of [UntilSignal], and arrives on the returned channel instead.
//
// Go already ignores SIGUSR1, SIGUSR2, SIGALRM, SIGXFSZ and the like.
func IgnoreHostSignals() (hangups <-chan os.Signal) {
	signal.Ignore(syscall.SIGHUP, syscall.SIGPIPE)
	ignoreJobControl()
	c := make(chan os.Signal, 1)
	signal.Notify(c, syscall.SIGHUP)
	return c
}
