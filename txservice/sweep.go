package txservice

import (
	"context"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// A sweep visits every row of a group, so it waits until it is worth that. Each
// of the following pays for a number of rows.
const (
	// rowsPerWrite keeps the cost of sweeps in step with the load.
	rowsPerWrite = 2
	// bytesPerRow does the same for a few writes of large values.
	bytesPerRow = 256
	// rowsPerSecond, shared by all groups, frees in the end what neither shows, such
	// as a large value that a small write has replaced.
	rowsPerSecond = 1000
)

// sweepRows is the most rows in one step of a sweep.
const sweepRows = 2048

// sweep is one run of collection at this site.
type sweep struct {
	*outcome
	// forced ignores pins, and whether the sweep is worth its cost.
	forced  bool
	removed int
	// through is the position up to which the run has collected.
	through txlog.Position
}

// sweeper is how far collection has got. It outlasts a run that fails.
type sweeper struct {
	// trimmed is how far the log has been removed.
	trimmed txlog.Position
	// target, if set, is the bounds that rows are being visited for. The next to
	// visit is next, and visited counts those before it.
	target  *bounds
	next    string
	visited int
	pace    pacer
}

func (w *sweeper) unfinished(b *bounds) bool { return w.target != nil || w.trimmed < b.Collected }

// sweepDue reports whether the old versions are worth a sweep. It needs g.mu.
func (g *group) sweepDue(b *bounds) bool {
	if b.Writes <= b.Swept {
		return false
	}
	forBytes := (g.timeline.bytesThrough(b.Collected) - g.sweptBytes) / bytesPerRow
	forTime := int64(time.Since(g.sweptAt).Seconds() * rowsPerSecond / float64(max(g.svc.collector.unswept.Load(), 1)))
	return max((b.Writes-b.Swept)*rowsPerWrite, uint64(max(forBytes, forTime))) >= b.Rows
}

// startSweep starts to collect at this site, or returns the run in progress. It
// needs g.mu.
func (g *group) startSweep(forced bool) *sweep {
	if g.sweep != nil {
		return g.sweep
	}
	run, step := &sweep{outcome: newOutcome(), forced: forced}, g.beginSweep
	g.sweep = run
	g.svc.collector.sweeps.add(func() bool {
		err := step(run)
		if err == nil && g.sweeper.target != nil {
			step = g.continueSweep
			return true
		}
		g.mu.Lock()
		g.sweep = nil
		if err != nil {
			g.putOff(err)
		}
		g.mu.Unlock()
		run.finish(err)
		return false
	})
	return run
}

// beginSweep publishes the horizon as this site's bound, and only then deletes. It
// trims the log, and sets the target if rows are to be visited.
func (g *group) beginSweep(run *sweep) error {
	s, w := g.svc, &g.sweeper
	g.mu.Lock()
	horizon := g.tip.Horizon
	if !run.forced {
		horizon = g.pins.limit(horizon, time.Now())
		g.cutShort = g.cutShort || horizon < g.tip.Horizon
	}
	g.mu.Unlock()
	b, err := g.publish(s.patient.context(), horizon)
	if err != nil {
		return err
	}
	if w.trimmed < b.Collected {
		if err := s.store.Trim(s.lengthy.context(), store.Group(g.name), store.Position(b.Collected)); err != nil {
			return fmt.Errorf("store: %w", err)
		}
		mark.Collection.Hit()
		w.trimmed = b.Collected
	}
	run.through = b.Collected
	g.mu.Lock()
	defer g.mu.Unlock()
	g.timeline.forget(min(b.Collected, g.tip.Horizon))
	if w.target == nil && (g.sweepDue(b) || run.forced && b.Writes > b.Swept) {
		w.target, w.next, w.visited = b, "", 0
	}
	return nil
}

// continueSweep visits some more rows, and clears the target after the last.
func (g *group) continueSweep(run *sweep) error {
	s, w := g.svc, &g.sweeper
	target, rows := w.target, w.pace.size(sweepRows)
	var step store.Sweep
	err := w.pace.try(rows, s.lengthy.limit, func() (err error) {
		step, err = s.store.Collect(s.lengthy.context(), store.Group(g.name), target.window(target.Collected), w.next, rows)
		return err
	})
	if err != nil {
		return fmt.Errorf("store: %w", err)
	}
	run.removed += step.Removed
	s.counters.collected.Add(uint64(step.Removed))
	if step.More {
		w.next, w.visited = step.Next, w.visited+step.Rows
		return nil
	}
	_, err = g.changeBounds(s.quick.context(), func(b *bounds) {
		if b.Swept < target.Writes {
			b.Swept, b.Rows = target.Writes, uint64(w.visited+step.Rows)
		}
	})
	if err != nil {
		return err
	}
	w.target, run.through = nil, target.Collected
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sweptAt, g.sweptBytes = time.Now(), g.timeline.bytesThrough(target.Collected)
	return nil
}

// publish raises the site's bound to the horizon. The floor goes first, since a
// service that restarts replays the log from there.
func (g *group) publish(ctx context.Context, horizon txlog.Position) (*bounds, error) {
	b, err := g.loadBounds(ctx)
	if err != nil || b.Collected >= horizon {
		return b, err
	}
	if err := g.awaitApplied(ctx, horizon); err != nil {
		return nil, err
	}
	if err := g.acceptor.do(ctx, &step{run: func(*paxos.Acceptor) {}}); err != nil {
		return nil, err
	}
	entries, err := g.entries(ctx, horizon, 1)
	if err != nil {
		return nil, internally(err)
	}
	return g.changeBounds(ctx, func(b *bounds) {
		if b.Collected < horizon {
			b.Collected, b.Writes = horizon, entries[0].Writes
		}
	})
}
