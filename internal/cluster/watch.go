package cluster

import (
	"context"
	"fmt"
	"os"
	"reflect"
	"time"
)

// readHangLimit is how long a read of the files may take before it is reported.
const readHangLimit = 5 * time.Second

// Watch polls the cluster file at path and its key file until ctx ends. It
// calls changed once for each new meaning, and failed once for each new error.
// A state counts once two polls in a row agree on it, so a file that is being
// saved is not reported. Zero for every means a second.
//
// Changes are counted from the call; see [WatchFrom].
func Watch(ctx context.Context, path string, every time.Duration, changed func(Config), failed func(error)) {
	current, _ := Load(path) // An error shows again at the next poll.
	WatchFrom(ctx, path, current, every, changed, failed)
}

// WatchFrom is like [Watch], but counts changes from a Config that [Load]
// returned, so that none made since then is missed.
func WatchFrom(ctx context.Context, path string, current Config, every time.Duration, changed func(Config), failed func(error)) {
	Watcher{Path: path, Every: every, Changed: changed, Failed: failed}.Run(ctx, current)
}

// Watcher holds the arguments of [Watch], and one more.
type Watcher struct {
	Path    string
	Every   time.Duration
	Changed func(Config)
	Failed  func(error)
	// Again, if set, asks for a report of the next state that counts, new or not. It
	// also gives up a read that hangs.
	Again <-chan os.Signal
}

// reading is what one poll found.
type reading struct {
	config Config
	err    error
}

func (r reading) problem() string {
	if r.err == nil {
		return ""
	}
	return r.err.Error()
}

func (r reading) agrees(other reading) bool {
	return r.problem() == other.problem() && reflect.DeepEqual(r.config, other.config)
}

// Run is as [WatchFrom].
func (w Watcher) Run(ctx context.Context, current Config) {
	if w.Every <= 0 {
		w.Every = time.Second
	}
	var previous reading
	var reportedProblem string
	asked := false
	for {
		now, ok := w.poll(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case !ok:
			asked = true
			continue
		case !now.agrees(previous):
			previous = now
			continue
		case now.err != nil && (asked || now.problem() != reportedProblem):
			w.Failed(now.err)
		case now.err == nil && (asked || !reflect.DeepEqual(now.config, current)):
			current = previous.config
			w.Changed(now.config)
		}
		reportedProblem = now.problem()
		asked = false
	}
}

// poll pauses, and then reads the files. It returns false if Again or ctx cut it short.
func (w Watcher) poll(ctx context.Context) (reading, bool) {
	// Nothing can interrupt a read on a disk that hangs, so it has its own goroutine.
	read := make(chan reading, 1)
	start := time.AfterFunc(w.Every, func() {
		config, err := Load(w.Path)
		read <- reading{config, err}
	})
	defer start.Stop()
	// A process that is stopped misses ticks, and so does not blame the disk for that time.
	const tick = time.Second
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for left := w.Every + readHangLimit; ; {
		select {
		case r := <-read:
			return r, true
		case <-ticker.C:
			left -= tick
			if left <= 0 {
				ticker.Stop()
				w.Failed(fmt.Errorf("reading %q or its key file has hung for %v; check their disk", w.Path, readHangLimit))
			}
		case <-w.Again:
			return reading{}, false
		case <-ctx.Done():
			return reading{}, false
		}
	}
}
