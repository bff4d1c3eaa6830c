package sim

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// watcher follows one range through many short lives, each as a new client at some site,
// with nothing but a cursor to go on from. An event may be ahead of every store, so what
// it was told is checked only when the run ends.
type watcher struct {
	*world
	dice     dice
	group    txlog.Group
	span     txlog.Range
	resolves bool

	// cursor is empty before the start, and after the watch was too old.
	cursor txclient.Cursor
	told   []watchStep
}

// watchStep is an event, or the error that made a cursor useless.
type watchStep struct {
	txclient.Event
	err error
	// after is the cursor before the step. If it is empty, the step belongs to a start, and
	// acknowledged is the last commit that had ended before that.
	after        txclient.Cursor
	acknowledged txlog.Position
	// scanned is set on the steps of a start from a scan.
	scanned bool
}

// startWatchers runs some watchers until the storm ends. The function that it returns
// lets them catch up with the healed cluster, and checks all that they were told.
func (w *world) startWatchers() (finish func()) {
	d := newDice(w.seed, 21)
	var watchers []*watcher
	for range pick(d, 0, 0, 1, 2) {
		v := &watcher{world: w, dice: d.fork(), group: txlog.Group(pick(d, w.groups...)), resolves: d.chance(0.5)}
		v.span = pick(d, txlog.Range{}, txlog.Row(w.drawKey(d)), txlog.Range{From: w.drawKey(d)})
		watchers = append(watchers, v)
		w.busy.Go(v.run)
	}
	return func() {
		for _, v := range watchers {
			if !w.T.Failed() {
				v.catchUp()
				v.check()
			}
		}
	}
}

func (v *watcher) run() {
	d := v.dice
	// Some rest for longer than the history lasts.
	for rest := pick(d, timeout/4, timeout, 6*timeout); peers.Sleep(v.storming, d.upTo(rest)) == nil; {
		ctx, cancel := context.WithTimeout(v.storming, pick(d, timeout, 4*timeout, 8*timeout))
		left := pick(d, 1, 3, 1000)
		_ = v.live(ctx, func() bool { left--; return left > 0 }) // any ending will do during the storm
		cancel()
	}
}

// catchUp demands that the watch gets past every commit that was acknowledged.
func (v *watcher) catchUp() {
	goal := txclient.Position(v.scribe.acknowledged(v.group))
	v.eventually("a watch", func(ctx context.Context) error {
		return v.live(ctx, func() bool {
			last := v.told[len(v.told)-1]
			return last.Kind != txclient.EventProgress || last.Position < goal
		})
	})
}

// live watches as a new client, for as long as more says so after each event with a cursor.
func (v *watcher) live(ctx context.Context, more func() bool) error {
	home := pick(v.dice, v.members()...)
	client, err := txclient.New(v.On(home.writerHost()), v.configOn(home.writerHost()+fmt.Sprint(len(v.told)), home), txclient.WithSite(home.Name))
	if err != nil {
		panic(err)
	}
	defer client.Close()

	step := watchStep{acknowledged: v.scribe.acknowledged(v.group), scanned: v.cursor == "" && v.dice.chance(0.7)}
	options := []txclient.WatchOption{txclient.WithProgress()}
	if v.resolves {
		options = append(options, txclient.WithAllResolves())
	}
	if step.scanned {
		options = append(options, txclient.FromScan())
	} else if v.cursor != "" {
		options = append(options, txclient.After(v.cursor))
	}
	// A scan counts only once it is whole.
	var pending []watchStep
	for step.Event, step.err = range client.Watch(ctx, string(v.group), v.span.From, v.span.To, options...) {
		step.after = v.cursor
		if step.err != nil {
			v.end(step, home)
			return step.err
		}
		if pending = append(pending, step); step.Kind == txclient.EventScan {
			continue
		}
		v.told, pending = append(v.told, pending...), nil
		v.cursor = step.Cursor
		if !more() {
			break
		}
	}
	return nil
}

func (v *watcher) end(step watchStep, home *site) {
	v.Note("a watch of %s at site %s, after %.12s: %v", v.group, home.Name, v.cursor, step.err)
	switch err := step.err; {
	case errors.Is(err, txclient.ErrTooOld) && v.cursor != "":
		v.told = append(v.told, step)
		v.cursor = ""
	case errors.Is(err, txclient.ErrTooOld), errors.Is(err, txclient.ErrUnavailable):
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
	case errors.Is(err, txclient.ErrInvalid) && strings.Contains(err.Error(), "needs level"):
	default:
		v.failf("a watch got an error of no expected kind: %v", err)
	}
}

func (v *watcher) check() {
	log := feedModel{group: v.group, span: v.span, resolves: v.resolves, records: v.scribe.decided(v.group)}
	var scanned []txclient.Write
	for i, step := range v.told {
		var err error
		switch {
		case step.err != nil:
			err = log.checkEnd(v.parse(step.after), step.err)
		case step.Kind == txclient.EventScan:
			scanned = append(scanned, step.Writes...)
		case step.after != "":
			err = log.checkStep(v.parse(step.after), v.parse(step.Cursor), step.Event)
		case txlog.Position(step.Position) < step.acknowledged:
			err = fmt.Errorf("it started before the commit at %d, which had ended", step.acknowledged)
		default:
			err = log.checkStep(v.parse(step.Cursor), v.parse(step.Cursor), step.Event)
			if err == nil && step.scanned {
				err = log.checkScan(txlog.Position(step.Position), scanned)
			}
			scanned = nil
		}
		if err != nil {
			v.failf("step %d of the watch of %q in group %q, from %.12s to %.12s: %.1000v", i, v.span, v.group, step.after, step.Cursor, err)
			return
		}
	}
}

func (v *watcher) parse(text txclient.Cursor) wire.FeedCursor {
	cursor, err := wire.ParseFeedCursor(v.group, string(text))
	v.Must(err)
	return cursor
}
