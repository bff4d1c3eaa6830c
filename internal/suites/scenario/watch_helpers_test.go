package scenario

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

// watcher runs a watch in the background, and lets a script take its events one by one.
type watcher struct {
	c     *Cluster
	steps chan watchStep
}

type watchStep struct {
	txclient.Event
	err error
	// at is when the watch yielded it.
	at time.Time
}

// startWatch watches a range of a group until the script ends. It reads ahead.
func startWatch(client *Client, group, from, to string, options ...txclient.WatchOption) *watcher {
	w := &watcher{c: client.Cluster, steps: make(chan watchStep, 1024)}
	ctx, cancel := context.WithCancel(context.Background())
	w.c.T.Cleanup(cancel)
	go func() {
		for event, err := range client.Watch(ctx, group, from, to, options...) {
			select {
			case w.steps <- watchStep{event, err, time.Now()}:
			case <-ctx.Done():
			}
		}
	}()
	return w
}

// watchAll watches all of [Group] after a cursor.
func watchAll(client *Client, after txclient.Cursor, options ...txclient.WatchOption) *watcher {
	return startWatch(client, Group, "", "", append(options, txclient.After(after))...)
}

func cursorNow(client *Client, group string) txclient.Cursor {
	client.Cluster.T.Helper()
	cursor, err := client.Cursor(client.Cluster.Context(), group)
	client.Cluster.Must(err)
	return cursor
}

func (w *watcher) step() watchStep {
	w.c.T.Helper()
	select {
	case step := <-w.steps:
		return step
	case <-time.After(Patience):
		w.c.T.Fatal("the watch yielded nothing")
		return watchStep{}
	}
}

// expect takes an event for each description, as describeEvent gives them, and returns
// the last.
func (w *watcher) expect(events ...string) (last watchStep) {
	w.c.T.Helper()
	for _, want := range events {
		if last = w.step(); last.err != nil || describeEvent(last.Event) != want {
			w.c.T.Fatalf("the watch gave %.200q and error %v, want %q", describeEvent(last.Event), last.err, want)
		}
	}
	return last
}

// expectEnd takes an error of some kind, and returns its step.
func (w *watcher) expectEnd(kind error) watchStep {
	w.c.T.Helper()
	step := w.step()
	if !errors.Is(step.err, kind) {
		w.c.T.Fatalf("the watch gave %.200q and error %v, want %v", describeEvent(step.Event), step.err, kind)
	}
	return step
}

// expectNothing lets several polls go by.
func (w *watcher) expectNothing() {
	w.c.T.Helper()
	select {
	case step := <-w.steps:
		w.c.T.Fatalf("the watch gave %.200q and error %v, want nothing", describeEvent(step.Event), step.err)
	case <-time.After(2 * Timeout):
	}
}

// describeEvent leaves out the usual attribute, and the middle of a long value.
func describeEvent(e txclient.Event) string {
	var words []string
	switch {
	case e.Kind == txclient.EventScan:
		words = append(words, "scan")
	case e.Kind == txclient.EventProgress && e.Locked:
		return "locked"
	case e.Kind == txclient.EventProgress:
		return "progress"
	}
	for _, w := range e.Writes {
		cell := strings.TrimSuffix(w.Key+"."+w.Attr, "."+Attr)
		switch {
		case w.Kind == txclient.WriteDeleteRow:
			words = append(words, "-row:"+w.Key)
		case w.Kind == txclient.WriteDelete:
			words = append(words, "-"+cell)
		case w.Kind == txclient.WriteAdd:
			words = append(words, fmt.Sprintf("%s%+d=%d", cell, w.Delta, w.Sum))
		case len(w.Value) > 20:
			words = append(words, fmt.Sprintf("%s=(%d)", cell, len(w.Value)))
		default:
			words = append(words, fmt.Sprintf("%s=%s", cell, w.Value))
		}
	}
	if len(e.Groups) > 0 {
		words = append(words, "in:"+strings.Join(e.Groups, ","))
	}
	return strings.Join(words, " ")
}
