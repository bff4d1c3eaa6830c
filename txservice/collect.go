package txservice

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

const (
	// passesPerHistory is how often per history window the horizon moves.
	passesPerHistory = 8
	// collectors is how many groups are collected at once.
	collectors = 16
	// sweepRows is one step of a sweep.
	sweepRows = 2048
	// rowsPerWrite is how many rows a sweep may visit for each write that it
	// clears up after, which keeps its cost in step with the load.
	rowsPerWrite = 2
	// holdTimeouts is how many timeouts a long copy may pause for.
	holdTimeouts = 15
)

// collection is guarded by the group's lock.
type collection struct {
	heldUntil, holdSharedAt time.Time
	sweep                   *sweep
	// trimmed is how far the log has been removed. Only the sweep uses it.
	trimmed txlog.Position
}

// sweep is one run of collection at this site.
type sweep struct {
	*outcome
	forced  bool
	removed int
}

// hold puts off collection at this site, or with start false only extends a
// hold. It spares a long copy a restart; safety rests on the bounds alone.
func (g *group) hold(start bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	s, now := g.svc, time.Now()
	if !start && now.After(g.heldUntil) {
		return
	}
	g.heldUntil = now.Add(holdTimeouts * s.timeout)
	if now.Sub(g.holdSharedAt) < holdTimeouts*s.timeout/3 {
		return
	}
	// The site's other services collect from the same store.
	g.holdSharedAt = now
	for _, other := range s.peers.Services(s.self.Site) {
		if other != s.self {
			req := &wire.Request{Group: g.name, Read: &wire.Read{OrLater: true, Rows: 1, Hold: true}}
			s.tasks.spawn(func() { _, _ = s.peers.Call(s.quick.context(), other, req) }) // one that is down collects nothing
		}
	}
}

func (s *Service) collectForever() {
	for last := time.Now(); peers.Sleep(s.life, s.timeout/4) == nil; {
		history := s.config.Load().History
		if time.Since(last) < history/passesPerHistory {
			continue
		}
		last = time.Now()
		var pass errgroup.Group
		pass.SetLimit(collectors)
		for _, g := range s.groups.all() {
			if chain, b := g.chain(), g.bounds.Load(); chain.Horizon < chain.Written || b.Collected < chain.Horizon || b.sweepDue() {
				pass.Go(func() error { return g.collectOnce(history) })
			}
		}
		if err := pass.Wait(); err != nil && s.life.Err() == nil {
			s.log.WithError(err).Info("garbage collection is put off")
		}
	}
}

func (g *group) collectOnce(history time.Duration) error {
	var raiseErr error
	if g.keepsHorizon() {
		raiseErr = g.raiseHorizon(g.svc.patient.context(), history)
	}
	if err := g.startSweep(false).wait(g.svc.life); err != nil {
		return err
	}
	return raiseErr
}

// keepsHorizon picks one site to move the horizon: the leader's, or else the
// first that is up and votes. If two think so, one no-op is wasted.
func (g *group) keepsHorizon() bool {
	g.mu.Lock()
	sites := g.tip.Members.Sites()
	if _, member := g.tip.Members.Find(g.lead.Site); member {
		sites = append([]string{g.lead.Site}, sites...)
	}
	g.mu.Unlock()
	for _, site := range sites {
		if site == g.svc.self.Site || !g.svc.peers.Down(site) {
			return site == g.svc.self.Site
		}
	}
	return false
}

// raiseHorizon moves the horizon to the last entry that is older than keep. No
// site is waited for: one that falls behind it takes a snapshot.
func (g *group) raiseHorizon(ctx context.Context, keep time.Duration) error {
	chain, cutoff := g.chain(), g.svc.peers.WallClock().Add(-keep).UnixMilli()
	if chain.Horizon >= chain.Written {
		return nil
	}
	start := max(chain.Horizon, g.bounds.Load().Collected)
	low, high := start, chain.Position
	for keep > 0 && low < high {
		middle := high - (high-low)/2
		entries, err := g.entries(ctx, middle, 1)
		if err != nil {
			return internally(err)
		}
		if entries[0].Value.Entry().Time <= cutoff {
			low = middle
		} else {
			high = middle - 1
		}
	}
	if high == start && keep > 0 {
		return nil
	}
	tx := g.newTx()
	tx.Horizon = high
	return tx.submit(ctx)
}

func (g *group) serveCollect(ctx context.Context, req *wire.Collect, reply *wire.Reply) error {
	if err := g.confirm(ctx); err != nil {
		return err
	}
	if !req.Sweep {
		if err := g.raiseHorizon(ctx, req.Keep); err != nil {
			return err
		}
	}
	for chain := g.chain(); ; {
		run := g.startSweep(true)
		if err := run.wait(ctx); ctx.Err() != nil {
			return wire.Errorf(wire.Overloaded, "still collecting")
		} else if err != nil {
			return err
		}
		reply.Collected += run.removed
		if run.forced && g.bounds.Load().Collected >= chain.Horizon {
			reply.Chain = &chain
			return nil
		}
	}
}

// startSweep starts to collect at this site, or returns the run in progress.
func (g *group) startSweep(forced bool) *sweep {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.sweep == nil {
		run := &sweep{outcome: newOutcome(), forced: forced}
		g.sweep = run
		held := time.Now().Before(g.heldUntil)
		g.svc.tasks.spawn(func() {
			var err error
			if forced || !held {
				err = g.collect(run)
			}
			g.mu.Lock()
			g.sweep = nil
			g.mu.Unlock()
			run.finish(err)
		})
	}
	return g.sweep
}

func (b *bounds) sweepDue() bool {
	return b.Writes > b.Swept && (b.Writes-b.Swept)*rowsPerWrite >= b.Rows
}

// collect publishes the horizon as this site's bound, and only then deletes.
func (g *group) collect(run *sweep) error {
	s := g.svc
	b, err := g.publish(s.patient.context(), g.chain().Horizon)
	if err != nil || b.Collected == 0 {
		return err
	}
	if g.trimmed < b.Collected {
		if err := s.store.Trim(s.life, store.Group(g.name), store.Position(b.Collected)); err != nil {
			return fmt.Errorf("store: %w", err)
		}
		mark.Collection.Hit()
		g.trimmed = b.Collected
	}
	if !b.sweepDue() && (!run.forced || b.Writes == b.Swept) {
		return nil
	}
	rows := 0
	for step := (store.Sweep{More: true}); step.More; {
		if step, err = s.store.Collect(s.life, store.Group(g.name), b.window(b.Collected), step.Next, sweepRows); err != nil {
			return fmt.Errorf("store: %w", err)
		}
		rows, run.removed = rows+step.Rows, run.removed+step.Removed
		s.counters.collected.Add(uint64(step.Removed))
	}
	_, err = g.changeBounds(s.quick.context(), func(next *bounds) {
		if next.Swept < b.Writes {
			next.Swept, next.Rows = b.Writes, uint64(rows)
		}
	})
	return err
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
