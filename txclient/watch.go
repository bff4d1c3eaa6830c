package txclient

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// ErrDropped ends a watch whose group was dropped. It comes with [ErrTooOld], since the
// remedy is the same: forget what the events said, and start over.
var ErrDropped = errors.New("the group was dropped")

// WatchOption configures [Client.Watch].
type WatchOption func(*watchSettings)

type watchSettings struct {
	after                    *Cursor
	scan, progress, resolves bool
}

// After resumes a watch after a cursor, from an [Event] or from [Client.Cursor]. One that
// is mistyped, or from another group or cluster, gives [ErrInvalid].
func After(cursor Cursor) WatchOption { return func(s *watchSettings) { s.after = &cursor } }

// FromScan starts a watch with what the range holds now, as [EventScan] events at one
// position. An [EventProgress] at that position follows, and then every later commit.
// That is how to start over after [ErrTooOld]. The scan does not wait for locks: their
// writes come as events.
func FromScan() WatchOption { return func(s *watchSettings) { s.scan = true } }

// WithProgress adds an [EventProgress] after a service's first reply, and after each that
// moves the cursor. While others write to the group, that is more than once per
// timeout. Store these cursors too, or that of a quiet range grows too old.
func WithProgress() WatchOption { return func(s *watchSettings) { s.progress = true } }

// WithAllResolves adds an event with no writes for each transaction across groups that
// touched this group, and wrote nothing in the range. One who joins the feeds of several
// groups by [Event.Nonce] can then count on an event from each of [Event.Groups].
func WithAllResolves() WatchOption { return func(s *watchSettings) { s.resolves = true } }

// Cursor returns the place in a group's log after every commit so far. It takes one round
// trip to a majority of sites.
func (c *Client) Cursor(ctx context.Context, group string) (Cursor, error) {
	name, err := checkGroup(group)
	if err != nil {
		return "", err
	}
	if err := c.requireLevel(ctx, watchFeature); err != nil {
		return "", err
	}
	reply, err := c.ask(ctx, &wire.Request{Group: name, Watch: &wire.Watch{}})
	if err != nil {
		return "", err
	}
	c.noteSeen(name, reply.Feed.End.Position)
	return Cursor(reply.Feed.End.Text(name)), nil
}

const watchFeature = "a watch"

// Watch yields an event for each transaction that writes a row in [from, to), in the
// order of the group's log, with no gap and no repeat. An empty to means no end. The
// group need not exist yet, and is not created.
//
// By default it starts after the commits that precede the iteration. To be sure of seeing
// a commit that another goroutine is about to make, get a [Client.Cursor] first.
//
// The iteration goes on until the caller stops, or ends with an error:
//   - the context's, once that ends;
//   - [ErrTooOld] if the log after the last event is gone, and with it [ErrDropped] if
//     the group is;
//   - [ErrUnavailable] if no site answers at the start, or the client is closed. Once
//     started, a watch moves between sites and outlasts any outage;
//   - [ErrInvalid] or [ErrTooLarge] for a wrong call, or a cluster below level 2.
//
// The services keep nothing for a watch, so a slow caller holds nobody up. This client's
// later transactions see all that its events have shown, even with [LocalRead].
func (c *Client) Watch(ctx context.Context, group, from, to string, options ...WatchOption) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		w := &watch{client: c}
		for _, option := range options {
			option(&w.watchSettings)
		}
		stoppedByCaller := false
		w.yield = func(e Event) bool {
			if ctx.Err() != nil {
				return false
			}
			stoppedByCaller = !yield(e, nil)
			return !stoppedByCaller
		}
		err := w.prepare(group, txlog.Range{From: from, To: to})
		if err == nil {
			err = w.run(ctx)
		}
		switch {
		case stoppedByCaller:
		case ctx.Err() != nil && !errors.Is(err, ctx.Err()):
			yield(Event{}, ctx.Err())
		default:
			yield(Event{}, err)
		}
	}
}

// watch is one iteration of [Client.Watch].
type watch struct {
	watchSettings
	client *Client
	group  txlog.Group
	// next is the next request, whose cursor moves.
	next wire.Watch
	// yield reports whether to go on.
	yield func(Event) bool
	// reported is the last progress event.
	reported Event
}

func (w *watch) prepare(group string, span txlog.Range) (err error) {
	if w.group, err = checkGroup(group); err != nil {
		return err
	}
	if err := txlog.CheckSize("bound of the range", max(len(span.From), len(span.To)), txlog.MaxKey+1); err != nil {
		return err
	}
	w.next = wire.Watch{Range: span, Resolves: w.resolves, Locks: w.progress || w.scan}
	switch {
	case !span.Contains(span.From):
		return fmt.Errorf("%w: the range from %q to %q holds no key", ErrInvalid, span.From, span.To)
	case w.after == nil:
		return nil
	case w.scan:
		return fmt.Errorf("%w: a watch starts either after a cursor or from a scan", ErrInvalid)
	}
	cursor, err := wire.ParseFeedCursor(w.group, string(*w.after))
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	w.next.After = &cursor
	return nil
}

// run returns nil only if yield said to stop.
func (w *watch) run(ctx context.Context) error {
	if err := w.client.requireLevel(ctx, watchFeature); err != nil {
		return err
	}
	source := newFeedSource(w.client, w.group)
	if w.next.After == nil {
		if more, err := w.start(ctx, source); !more {
			return err
		}
	}
	w.next.Locks = w.progress
	for {
		feed, err := source.poll(ctx, w.next)
		if err != nil {
			return err
		}
		if !w.deliver(feed) {
			return nil
		}
		if feed.Dropped {
			return droppedAt(feed.End.Next())
		}
	}
}

// start fixes the place after every commit so far, and scans there if that was asked for.
func (w *watch) start(ctx context.Context, source *feedSource) (more bool, err error) {
	at, reply, err := source.ask(ctx, peers.Service{}, &wire.Request{Group: w.group, Watch: new(w.next)})
	if err != nil {
		return false, err
	}
	feed := reply.Feed
	if !w.scan {
		return w.deliver(feed), nil
	}
	w.client.noteSeen(w.group, feed.End.Position)
	// The scan stays with one service, since only that puts off collection for it.
	for from := (&txlog.Cell{Key: w.next.Range.From}); from != nil && feed.End.Position > 0; from = reply.Page.Next {
		read := &wire.Read{At: feed.End.Position, From: *from, To: w.next.Range.To, Hold: true, Locked: wire.PastLocks}
		if at, reply, err = source.ask(ctx, at, &wire.Request{Group: w.group, Read: read}); err != nil {
			return false, err
		}
		if len(reply.Page.Cells) > 0 && !w.yield(scanEvent(&reply.Page)) {
			return false, nil
		}
	}
	w.next.After = &feed.End
	return w.report(feed), nil
}

// deliver yields what a reply holds, and reports whether to go on.
func (w *watch) deliver(feed *wire.Feed) bool {
	w.client.noteSeen(w.group, feed.End.Position)
	for i := range feed.Events {
		if !w.yield(commitEvent(w.group, &feed.Events[i])) {
			return false
		}
	}
	w.next.After = new(feed.End)
	return !w.progress || w.report(feed)
}

// report yields a reply's progress, unless that is no news.
func (w *watch) report(feed *wire.Feed) bool {
	event := progressEvent(w.group, feed)
	if event.Cursor == w.reported.Cursor && event.Locked == w.reported.Locked {
		return true
	}
	w.reported = event
	return w.yield(event)
}

func droppedAt(p txlog.Position) error {
	return fmt.Errorf("%w: %w at position %d", ErrTooOld, ErrDropped, p)
}
