package collect

import (
	"context"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// rowsPerStep is the most rows in one step of a sweep.
const rowsPerStep = 2048

// sweeper does the deleting, and keeps its place when a run fails. It is not safe
// for concurrent use.
type sweeper struct {
	shared *Shared
	parts  *Parts

	// trimmed is how far the log has been removed.
	trimmed txlog.Position
	// target, if set, is the bounds that rows are being visited for. The next to
	// visit is next, and visited counts those before it.
	target  *data.Bounds
	next    string
	visited int
	// inLedger is set while those rows are the ledger's, which come before the data's.
	inLedger bool
	pace     work.Pacer
}

func (s *sweeper) visiting() bool { return s.target != nil }

func (s *sweeper) unfinished(b *data.Bounds) bool { return s.visiting() || s.trimmed < b.Collected }

// collectLog publishes a horizon as the site's bound, and only then trims the log.
func (s *sweeper) collectLog(horizon txlog.Position) (*data.Bounds, error) {
	scope := s.shared.Scope
	b, err := s.publish(scope.LongDeadline(), horizon)
	if err != nil || s.trimmed >= b.Collected {
		return b, err
	}
	if err := s.shared.Store.Trim(scope.BackgroundDeadline(), store.Group(s.parts.Group), store.Position(b.Collected)); err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	mark.Collection.Hit()
	s.trimmed = b.Collected
	return b, nil
}

// publish raises the site's bound to the horizon. The floor goes first, since a
// service that restarts replays the log from there.
func (s *sweeper) publish(ctx context.Context, horizon txlog.Position) (*data.Bounds, error) {
	b, err := s.parts.Bounds.LoadBounds(ctx)
	if err != nil || b.Collected >= horizon {
		return b, err
	}
	if err := s.parts.Replica.AwaitApplied(ctx, horizon); err != nil {
		return nil, err
	}
	if err := s.parts.Floor.RaiseFloor(ctx); err != nil {
		return nil, err
	}
	entries, err := s.parts.Log.Entries(ctx, horizon, 1)
	if err != nil {
		return nil, wire.AsUnavailable(err)
	}
	return s.parts.Bounds.ChangeBounds(ctx, func(b *data.Bounds) {
		if b.Collected < horizon {
			b.Collected, b.Writes = horizon, entries[0].Writes+entries[0].Churn
		}
	})
}

func (s *sweeper) startVisit(target *data.Bounds) {
	s.target = target
	s.next, s.visited = "", 0
	s.inLedger = s.parts.Replica.Status().Ledger.ChangedAt != 0
}

// visitRows removes the old versions of some more rows, and after the last records
// that and ends the visit.
func (s *sweeper) visitRows() (removed int, err error) {
	scope, target, rows := s.shared.Scope, s.target, s.pace.Size(rowsPerStep)
	group, keep := store.Group(s.parts.Group), target.DataWindow(target.Collected)
	if s.inLedger {
		group, keep = group.Ledger(), target.Window(target.Collected)
	}
	var step store.Sweep
	err = s.pace.Try(rows, work.BackgroundTimeouts*scope.Timeout(), func() (err error) {
		step, err = s.shared.Store.Collect(scope.BackgroundDeadline(), group, keep, s.next, rows)
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("store: %w", err)
	}
	s.shared.Counters.Collected.Add(uint64(step.Removed))
	if step.More || s.inLedger {
		s.next, s.visited = step.Next, s.visited+step.Rows
		if !step.More {
			s.next, s.inLedger = "", false
		}
		return step.Removed, nil
	}
	_, err = s.parts.Bounds.ChangeBounds(scope.ShortDeadline(), func(b *data.Bounds) {
		if b.Swept < target.Writes {
			b.Swept, b.Rows = target.Writes, uint64(s.visited+step.Rows)
		}
		if dropped := target.LastDrop(target.Collected); b.Cleared < dropped {
			// Most of the rows that were visited may be gone.
			b.Cleared, b.Rows = dropped, 0
		}
	})
	if err == nil {
		s.target = nil
	}
	return step.Removed, err
}
