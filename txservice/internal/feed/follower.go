package feed

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// follower looks at each new entry once, for all the polls that wait in a group. The
// zero follower has none, and no goroutine. No other lock is taken under its own.
type follower struct {
	mu sync.Mutex
	// room is nil while nobody waits.
	room *room
}

// room holds the waiters, from when the first comes until the last goes.
type room struct {
	// through is the last entry that was looked at.
	through wire.FeedCursor
	ranges  index
	// forResolves holds those who also wait for any commit across groups.
	forResolves map[*waiter]bool
	// emptied ends the goroutine.
	emptied chan struct{}
}

// waiter is one poll.
type waiter struct {
	place node
	// after is the last position that the poll has looked at for itself.
	after txlog.Position
	// left is closed when the waiter is out of the room. Of the entries that were looked
	// at while it was in, none up to quiet matched it.
	left  chan struct{}
	quiet wire.FeedCursor
}

// wait reports whether the waiter was woken before the context ended.
func (w *waiter) wait(ctx context.Context) bool {
	select {
	case <-w.left:
		return true
	case <-ctx.Done():
		return false
	}
}

// join adds a waiter for the entries after a cursor, which ends a decided entry. The
// follower may be past some of them, so the caller must then read up to the tip.
func (f *follower) join(scope *work.Scope, log Memory, wanted filter, after wire.FeedCursor) *waiter {
	w := &waiter{after: after.Position, left: make(chan struct{})}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.room == nil {
		r := &room{through: after, forResolves: map[*waiter]bool{}, emptied: make(chan struct{})}
		f.room = r
		scope.Go(func() { f.follow(scope.Life(), log, r, after.Position) })
	}
	f.room.ranges.add(w, wanted.span)
	if wanted.resolves {
		f.room.forResolves[w] = true
	}
	return w
}

// leave takes a waiter out, unless it was woken, and returns how far it found nothing.
func (f *follower) leave(w *waiter) wire.FeedCursor {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.release(w)
	return w.quiet
}

// release needs the lock.
func (f *follower) release(w *waiter) {
	select {
	case <-w.left:
		return
	default:
	}
	r := f.room
	w.quiet = r.through
	close(w.left)
	r.ranges.remove(w)
	delete(r.forResolves, w)
	if r.ranges.empty() {
		close(r.emptied)
		f.room = nil
	}
}

// follow shows a room the log after a position, until it is empty.
func (f *follower) follow(ctx context.Context, log Memory, r *room, seen txlog.Position) {
	for {
		if moved, _ := log.AwaitDecidedUnless(ctx, seen+1, r.emptied); !moved {
			return
		}
		tail := log.TailFrom(seen + 1)
		if !tail.Complete {
			// The tip has jumped, or the entries have left memory. Each poll must see for itself.
			f.wakeAll(r)
			return
		}
		for _, e := range tail.Entries {
			if !f.see(r, e.Record) {
				return
			}
			seen = e.Position
		}
	}
}

func (f *follower) wakeAll(r *room) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, w := range r.ranges.all() {
		f.release(w)
	}
}

// see wakes the waiters that an entry matches, and reports whether any are left.
func (f *follower) see(r *room, e *txlog.Record) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	wake := func(matched []*waiter) {
		for _, w := range matched {
			if w.after < e.Position {
				f.release(w)
			}
		}
	}
	for i := range e.Entry.Txs {
		tx := &e.Entry.Txs[i]
		if tx.Drop {
			wake(r.ranges.all())
		}
		if commitsAcross(tx) && len(r.forResolves) > 0 {
			wake(slices.Collect(maps.Keys(r.forResolves)))
		}
		for j := range tx.Writes {
			wake(r.ranges.holding(tx.Writes[j].Key))
		}
	}
	r.through = endOfEntry(e)
	return !r.ranges.empty()
}
