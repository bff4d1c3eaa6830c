package feed

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
)

const (
	timeout = 2 * time.Second
	// longestWait is that of a poll which comes at a round time.
	longestWait = timeout * 3 / 4
)

var roster = txlog.Membership{Epoch: 1, Members: []txlog.Member{{Voter: txlog.Voter{Site: "a", Incarnation: 1}}}}

// rig is a feed, and the rest of its group.
type rig struct {
	t    *testing.T
	feed Feed

	mu      sync.Mutex
	tip     txlog.Chain
	entries []*replica.Entry
	moved   chan struct{}
	// The log up to evicted is only in the store, and up to collected nowhere.
	evicted, collected txlog.Position
	behind             bool
	// lockedFrom is the first position with a write lock, if there is one.
	lockedFrom txlog.Position
	storeErr   error
	// afterTail, if set, runs once after the next look at the log's end.
	afterTail func()
	// shown counts the entries that were handed out.
	shown int
}

func run(t *testing.T, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, tip: txlog.Genesis("g", roster), moved: make(chan struct{})}
		r.feed = New(NewShared(worktest.Scope(t, timeout), func() txlog.Membership { return roster }), "g", r)
		test(r)
	})
}

func (r *rig) edit(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

// decide adds an entry, and returns the cursor after it.
func (r *rig) decide(txs ...txlog.Tx) wire.FeedCursor {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.appendLocked(txs)
}

func (r *rig) appendLocked(txs []txlog.Tx) wire.FeedCursor {
	chain, record := r.tip.Append((&txlog.Entry{Prev: r.tip.Digest, Txs: txs}).Value())
	r.tip = chain
	r.entries = append(r.entries, &replica.Entry{Record: record, Chain: chain})
	close(r.moved)
	r.moved = make(chan struct{})
	return endOfEntry(record)
}

// puts returns a transaction that writes some rows.
func puts(keys ...string) (tx txlog.Tx) {
	for _, key := range keys {
		tx.Writes = append(tx.Writes, txlog.Write{Key: key})
	}
	return tx
}

func (r *rig) Tip() txlog.Chain {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.tip
}

func (r *rig) TailFrom(p txlog.Position) (tail driver.Tail) {
	after := func() {}
	r.edit(func() {
		if tail.Complete = p > r.evicted; tail.Complete {
			tail.Entries = r.entries[min(p-1, r.tip.Position):]
		}
		r.shown += len(tail.Entries)
		if r.afterTail != nil {
			after, r.afterTail = r.afterTail, nil
		}
	})
	after()
	return tail
}

func (r *rig) AwaitDecidedUnless(ctx context.Context, p txlog.Position, stop <-chan struct{}) (bool, error) {
	for {
		r.mu.Lock()
		reached, moved := r.tip.Position >= p, r.moved
		r.mu.Unlock()
		if reached {
			return true, nil
		}
		select {
		case <-moved:
		case <-stop:
			return false, nil
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
}

// Entries gives one at a time, and takes a tenth of a timeout over it.
func (r *rig) Entries(_ context.Context, from txlog.Position, _ int) ([]txlog.Logged, error) {
	time.Sleep(timeout / 10)
	r.mu.Lock()
	defer r.mu.Unlock()
	if from <= r.collected {
		return nil, errors.New("collected")
	}
	return []txlog.Logged{r.entries[from-1].Logged}, r.storeErr
}

func (r *rig) Collected() txlog.Position     { return r.collected }
func (r *rig) Confirm(context.Context) error { return nil }
func (r *rig) Behind() bool                  { return r.behind }

func (r *rig) AwaitClaimed(ctx context.Context, p txlog.Position) error {
	_, err := r.AwaitDecidedUnless(ctx, p, nil)
	return err
}

func (r *rig) WriteLocked(_ context.Context, _ txlog.Range, at txlog.Position) (bool, error) {
	return r.lockedFrom != 0 && at >= r.lockedFrom, r.storeErr
}

// answer is a reply, and how long it took.
type answer struct {
	wire.Reply
	err  error
	took time.Duration
}

// start sends a poll, lets it get as far as it can, and returns the way to its answer.
func (r *rig) start(req wire.Watch) func() answer {
	done := make(chan answer, 1)
	go func() {
		a, start := answer{}, time.Now()
		patience, cancel := r.feed.shared.Patience(r.t.Context())
		defer cancel()
		a.err = r.feed.Answer(r.t.Context(), patience, &req, &a.Reply)
		a.took = time.Since(start)
		done <- a
	}()
	synctest.Wait()
	return func() answer { return <-done }
}

func (r *rig) poll(span txlog.Range, after wire.FeedCursor) answer {
	return r.start(wire.Watch{Range: span, After: &after})()
}

// expect checks each event's keys, joined by commas, and the end.
func (r *rig) expect(a answer, events string, end wire.FeedCursor) {
	r.t.Helper()
	if a.err != nil {
		r.t.Fatal(a.err)
	}
	var got []string
	for _, e := range a.Feed.Events {
		var keys []string
		for _, w := range e.Writes {
			keys = append(keys, w.Key)
		}
		got = append(got, fmt.Sprintf("(%s)", strings.Join(keys, ",")))
	}
	if text := strings.Join(got, ""); text != events || a.Feed.End != end {
		r.t.Fatalf("got %.200s up to %d.%d, want %s up to %d.%d", text, a.Feed.End.Position, a.Feed.End.Index, events, end.Position, end.Index)
	}
}
