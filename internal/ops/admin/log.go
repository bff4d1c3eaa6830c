package admin

import (
	"context"
	"fmt"
	"iter"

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
// at from, or at the first that the site retains if that is later. Without a
// majority it warns, and yields what the site has. An error ends the iteration.
func (a *Admin) Log(ctx context.Context, group txlog.Group, from txlog.Position) iter.Seq2[LogEntry, error] {
	return func(yield func(LogEntry, error) bool) {
		first, last, err := a.logSpan(ctx, group)
		if err != nil {
			yield(LogEntry{}, err)
			return
		}
		if first > max(from, 1) {
			a.log.Warnf("the entries before position %d have been collected", first)
		}
		for page, err := range logPages(ctx, a.router.Do, group, max(from, first), last) {
			if err != nil {
				yield(LogEntry{}, err)
			}
			for _, e := range page {
				if e.Entry = e.Value.Entry(); !yield(e, nil) {
					return
				}
			}
		}
	}
}

func (a *Admin) logSpan(ctx context.Context, group txlog.Group) (first, last txlog.Position, err error) {
	if err := a.FindGroup(ctx, group); err != nil {
		return 0, 0, err
	}
	if _, err := a.router.Do(ctx, &wire.Request{Group: group, Begin: &wire.Begin{Confirm: true}}); ctx.Err() != nil && err != nil {
		return 0, 0, err
	} else if err != nil {
		a.log.WithError(err).Warn("no majority confirms where the log ends, so later entries may be missing")
	}
	reply, err := a.router.Do(ctx, &wire.Request{Group: group, Progress: &wire.Progress{}})
	if err != nil {
		return 0, 0, err
	}
	return reply.Standing.Collected + 1, reply.Standing.Decided, nil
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
