package admin

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// logPageBytes is the most that a service sends of a log at once.
const logPageBytes = 1 << 20

// LogEntry is a decided entry as a site stores it.
type LogEntry struct {
	Position txlog.Position
	txlog.Logged
	// Entry is the decoded value. If it is void, its transactions had no effect.
	Entry txlog.Entry
}

// Log yields a group's entries up to the last commit before the call. It starts
// at from, or at the first that the site retains if that is later, and shows nothing
// from before the group's last drop. It warns of entries that are collected, also of
// those that go while it reads. Without a majority it warns, and yields what the site
// has. An error ends the iteration.
func (a *Admin) Log(ctx context.Context, group txlog.Group, from txlog.Position) iter.Seq2[LogEntry, error] {
	return func(yield func(LogEntry, error) bool) {
		if err := a.readLog(ctx, group, max(from, 1), func(e LogEntry) bool { return yield(e, nil) }); err != nil {
			yield(LogEntry{}, err)
		}
	}
}

func (a *Admin) readLog(ctx context.Context, group txlog.Group, next txlog.Position, emit func(LogEntry) bool) error {
	span, err := a.confirmedSpan(ctx, group)
	if err != nil {
		return err
	}
	for {
		next = max(next, span.dropped)
		if span.first > next {
			a.log.Warnf("the entries before position %d have been collected", span.first)
			next = span.first
		}
		var failure error
		for page, err := range logPages(ctx, a.router.Do, group, next, span.last) {
			failure = err
			for _, e := range page {
				e.Entry = entrySince(&e, span.dropped)
				if !emit(e) {
					return nil
				}
				next++
			}
		}
		if failure == nil {
			return nil
		}
		now, err := a.spanNow(ctx, group)
		if err != nil || now.first <= next {
			return failure
		}
		span.first = now.first
		span.dropped = max(span.dropped, now.dropped)
	}
}

// entrySince decodes an entry, without the transactions of a group that was dropped at
// a position up to the entry's. They lie before the drop in its own entry, or later in
// a void one.
func entrySince(e *LogEntry, dropped txlog.Position) txlog.Entry {
	entry := e.Value.Entry()
	entry.Txs = slices.DeleteFunc(entry.Txs, func(tx txlog.Tx) bool {
		return tx.ID.Begin < dropped && (e.Void || e.Position == dropped && !tx.Drop)
	})
	return entry
}

// logSpan is the part of a group's log that a site has, and the group's last drop.
type logSpan struct{ first, last, dropped txlog.Position }

func (a *Admin) confirmedSpan(ctx context.Context, group txlog.Group) (logSpan, error) {
	if err := a.FindGroup(ctx, group); err != nil {
		return logSpan{}, err
	}
	var dropped txlog.Position
	switch reply, err := a.router.Do(ctx, &wire.Request{Group: group, Begin: &wire.Begin{Confirm: true}}); {
	case err == nil:
		dropped = reply.Chain.DroppedAt
	case ctx.Err() != nil:
		return logSpan{}, err
	default:
		a.log.WithError(err).Warn("no majority confirms where the log ends, so later entries may be missing")
	}
	span, err := a.spanNow(ctx, group)
	// The site may not have applied the drop yet.
	span.dropped = max(span.dropped, dropped)
	return span, err
}

func (a *Admin) spanNow(ctx context.Context, group txlog.Group) (logSpan, error) {
	reply, err := a.router.Do(ctx, &wire.Request{Group: group, Progress: &wire.Progress{Chain: true}})
	if err != nil {
		return logSpan{}, err
	}
	return logSpan{first: reply.Standing.Collected + 1, last: reply.Standing.Decided, dropped: reply.Chain.DroppedAt}, nil
}

type caller func(context.Context, *wire.Request) (*wire.Reply, error)

// logPages yields the entries from first to last, not yet decoded.
func logPages(ctx context.Context, call caller, group txlog.Group, first, last txlog.Position) iter.Seq2[[]LogEntry, error] {
	return func(yield func([]LogEntry, error) bool) {
		for next := first; next <= last; {
			reply, err := call(ctx, &wire.Request{Group: group, Log: &wire.Log{From: next, Bytes: logPageBytes}})
			if err == nil && len(reply.Entries) == 0 {
				err = fmt.Errorf("the site's log ends before position %d", next)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			page := make([]LogEntry, min(uint64(len(reply.Entries)), uint64(last-next+1)))
			for i := range page {
				page[i] = LogEntry{Position: next, Logged: reply.Entries[i]}
				next++
			}
			if !yield(page, nil) {
				return
			}
		}
	}
}
