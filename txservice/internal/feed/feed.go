// Package feed answers the long polls of those who watch a range of a group.
//
// An answer is a pure function of the decided log, the range and a cursor (page.go). So
// a service keeps nothing between two polls, any site can take the next, and a reader
// who is slow holds nothing back.
//
// What remains is to wait cheaply. While any poll waits, one goroutine follows the
// group's tip (follower.go), and looks each written key up among the polls' ranges
// (index.go). A poll whose range is quiet is neither woken nor shown the entries.
//
//   - A cursor moves only past entries that the poll or the follower has looked at.
//     Where the log is missing, the answer says so, and never skips.
//   - A cursor is used only once its digest has been found in this log.
//   - A reply has one event, or else at most [maxReplyBytes] of them.
package feed

import (
	"context"
	"errors"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// maxStoreReads is how many polls of a service read the stored log at once. Each holds
// a page of it, and competes with commits for the store.
const maxStoreReads = 4

// Shared is what all of a service's feeds work with.
type Shared struct {
	scope *work.Scope
	// roster returns the cluster's first sites.
	roster     func() txlog.Membership
	storeReads work.Semaphore
	started    time.Time
}

// NewShared is given a function that returns the cluster's first sites.
func NewShared(scope *work.Scope, roster func() txlog.Membership) *Shared {
	return &Shared{scope: scope, roster: roster, storeReads: make(work.Semaphore, maxStoreReads), started: time.Now()}
}

// Patience returns a context that ends when a poll is due its reply. That is within
// the timeout, after which a client would suspect the site.
//
// Polls end together, at a few instants in each timeout. Their replies and the next polls
// then share datagrams and wake-ups, which are most of what a quiet watch costs.
func (s *Shared) Patience(request context.Context) (context.Context, context.CancelFunc) {
	longest, step := s.scope.Timeout()*3/4, s.scope.Timeout()/16
	return context.WithDeadline(request, s.started.Add((time.Since(s.started) + longest).Truncate(step)))
}

// origin returns the cursor before a group's first entry. A group that does not exist
// has no first sites yet, so the cluster's stand in for them.
func (s *Shared) origin(group txlog.Group) wire.FeedCursor {
	return wire.FeedCursor{Digest: txlog.Genesis(group, s.roster()).Digest}
}

// AnswerAbsent answers for a group that does not exist.
func (s *Shared) AnswerAbsent(group txlog.Group, req *wire.Watch, reply *wire.Reply) error {
	origin := s.origin(group)
	if req.After != nil && *req.After != origin {
		return errForeign
	}
	reply.Feed = &wire.Feed{End: origin}
	return nil
}

// Memory is the end of the decided log.
type Memory interface {
	Tip() txlog.Chain
	TailFrom(txlog.Position) driver.Tail
	AwaitDecidedUnless(ctx context.Context, p txlog.Position, stop <-chan struct{}) (bool, error)
}

// Group is what a feed needs of the rest of its group.
type Group interface {
	Memory
	// Entries returns a page of the decided log from a position on, wherever that is.
	Entries(ctx context.Context, from txlog.Position, maxBytes int) ([]txlog.Logged, error)
	// Collected returns the position after which the site's log starts.
	Collected() txlog.Position
	// Confirm returns once the tip includes every commit that had ended before the call.
	Confirm(context.Context) error
	// AwaitClaimed waits for the tip to reach a position that a client says is decided.
	AwaitClaimed(context.Context, txlog.Position) error
	// Behind reports whether the site is out of touch, or stuck in catching up.
	Behind() bool
	// WriteLocked reports whether any of a range is write-locked at a decided position. A
	// lock that is known to have ended in an abort need not count.
	WriteLocked(context.Context, txlog.Range, txlog.Position) (bool, error)
}

// Feed is one group's change feed. It is safe for concurrent use.
type Feed struct {
	shared   *Shared
	name     txlog.Group
	group    Group
	follower follower
}

// New returns a feed at which nobody waits.
func New(shared *Shared, name txlog.Group, group Group) Feed {
	return Feed{shared: shared, name: name, group: group}
}

// Check refuses a watch that no client would send.
func Check(group txlog.Group, req *wire.Watch) error {
	span := req.Range
	if group == txlog.System || !span.Contains(span.From) || max(len(span.From), len(span.To)) > txlog.MaxKey+1 {
		return wire.Errorf(wire.Invalid, "malformed watch")
	}
	return nil
}

// Answer fills in the reply to a watch that has passed [Check]. ctx bounds its work, and
// the [Shared.Patience] its waits.
func (f *Feed) Answer(ctx, patience context.Context, req *wire.Watch, reply *wire.Reply) (err error) {
	if req.After == nil {
		reply.Feed, err = f.now(ctx)
	} else {
		err = f.poll(ctx, patience, req, reply)
	}
	if err != nil {
		return err
	}
	if reply.Feed.Missing {
		reply.Chain = new(f.group.Tip())
	}
	reply.Feed.Locked = !req.Locks || f.mayBeLocked(ctx, req.Range, reply.Feed.End)
	return nil
}

// now returns an empty feed that ends after every commit so far.
func (f *Feed) now(ctx context.Context) (*wire.Feed, error) {
	if err := f.group.Confirm(ctx); err != nil {
		return nil, err
	}
	return &wire.Feed{End: f.endOf(f.group.Tip())}, nil
}

func (f *Feed) endOf(prefix txlog.Chain) wire.FeedCursor {
	if prefix.Position == 0 {
		return f.shared.origin(f.name)
	}
	return wire.FeedCursor{Position: prefix.Position, Digest: prefix.Digest}
}

func (f *Feed) poll(ctx, patience context.Context, req *wire.Watch, reply *wire.Reply) error {
	p := newPage(filter{req.Range, req.Resolves}, *req.After)
	reply.Feed = &p.Feed
	reply.Behind = f.group.Behind()

	if reply.Behind && f.group.Tip().Position < p.End.Position {
		return nil
	}
	switch err := f.group.AwaitClaimed(patience, p.End.Position); {
	case err == nil:
	case wire.CodeOf(err) == wire.Invalid:
		return errForeign
	default:
		reply.Behind = true
		return ctx.Err()
	}
	if f.foreignAtEitherEnd(p.End) {
		return errForeign
	}
	if err := f.read(ctx, patience, p); err != nil || p.hasNews() || reply.Behind || patience.Err() != nil {
		return err
	}
	return f.await(ctx, patience, p)
}

// foreignAtEitherEnd checks a cursor at the log's origin or tip. Any other is checked
// against its next entry, when that is read.
func (f *Feed) foreignAtEitherEnd(k wire.FeedCursor) bool {
	if k.Position == 0 {
		return k != f.shared.origin(f.name)
	}
	tip := f.group.Tip()
	return k.Position == tip.Position && k.Digest != tip.Digest
}

// await waits until an entry matches a page that has no events, and then reads on.
func (f *Feed) await(ctx, patience context.Context, p *page) error {
	w := f.follower.join(f.shared.scope, f.group, p.filter, p.End)
	// The follower may have passed entries since the page was read.
	if err := f.read(ctx, patience, p); err != nil || p.hasNews() || patience.Err() != nil {
		f.follower.leave(w)
		return err
	}
	woken := w.wait(patience)
	if quiet := f.follower.leave(w); quiet.Position > p.End.Position {
		p.End = quiet
	}
	if !woken {
		return nil
	}
	return f.read(ctx, patience, p)
}

// AwaitWrite returns once an entry after a prefix may have written in a range, or when
// the context ends.
func (f *Feed) AwaitWrite(ctx context.Context, span txlog.Range, after txlog.Chain) {
	_ = f.await(ctx, ctx, newPage(filter{span: span}, f.endOf(after))) // the caller looks for itself
}

// read fills a page up to the tip, or as far as its room and the patience go.
func (f *Feed) read(ctx, patience context.Context, p *page) error {
	for !p.closed() {
		if tail := f.group.TailFrom(p.End.Next()); tail.Complete {
			return p.take(len(tail.Entries), func(i int) *txlog.Record { return tail.Entries[i].Record })
		}
		// Whoever has events is not kept waiting for the store.
		if len(p.Events) > 0 || patience.Err() != nil {
			return nil
		}
		var err error
		if f.shared.storeReads.Do(patience, func() error { err = f.readStored(ctx, p); return nil }) != nil || err != nil {
			return err
		}
	}
	return nil
}

// readStored shows a page some of the log that is no longer in memory.
func (f *Feed) readStored(ctx context.Context, p *page) error {
	from := p.End.Next()
	entries, err := f.group.Entries(ctx, from, data.LogPageBytes)
	switch {
	case err == nil:
		return p.take(len(entries), func(i int) *txlog.Record { return entries[i].At(from + txlog.Position(i)) })
	case from <= f.group.Collected() && !errors.Is(err, ctx.Err()):
		p.Missing = true
		return nil
	}
	return wire.AsUnavailable(err)
}

// mayBeLocked reports whether a range is write-locked at a cursor, or that cannot be
// told: within an entry, or where the site does not have the ledger.
func (f *Feed) mayBeLocked(ctx context.Context, span txlog.Range, at wire.FeedCursor) bool {
	switch tip := f.group.Tip(); {
	case at.Position > tip.Position:
		return true
	case tip.Ledger.Locks == 0 && tip.Ledger.ChangedAt < at.Next():
		return false
	case at.Index > 0:
		return true
	}
	// The ledger may have to come from the store, which must not hold up the events.
	ctx, cancel := context.WithTimeout(ctx, f.shared.scope.Timeout()/8)
	defer cancel()
	locked, err := f.group.WriteLocked(ctx, span, at.Position)
	return locked || err != nil
}
