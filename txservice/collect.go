package txservice

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/wire"
)

// passesPerHistory is how often per history window a group is collected.
const passesPerHistory = 8

// collector is what a service's groups share for collection. Horizons and sweeps
// queue apart, so that a site's own slow store does not hold up the other sites.
type collector struct {
	horizons, sweeps queue
	// unswept counts the groups that have old versions waiting for a sweep.
	unswept atomic.Int64
}

// collection is guarded by the group's lock.
type collection struct {
	timeline timeline
	pins     pins
	// passAt is when the last pass began, and cutShort whether a failure or a pin
	// kept it from all that was due.
	passAt   time.Time
	cutShort bool
	// raising and sweep are the work under way.
	raising bool
	sweep   *sweep
	// sweptAt is when the last sweep ended, and sweptBytes how far in the timeline.
	sweptAt    time.Time
	sweptBytes int64
	// sweeper belongs to the sweep under way, which needs no lock for it.
	sweeper sweeper
}

// tendCollection starts the work that is due, and waits for none. It needs g.mu.
func (g *group) tendCollection() {
	s, now := g.svc, time.Now()
	history := s.config.Load().History
	g.timeline.note(now, g.tip.Position, history/samplesPerHistory)
	pause := history / passesPerHistory
	if g.cutShort {
		pause = min(pause, s.timeout)
	}
	if now.Sub(g.passAt) < pause {
		return
	}
	g.passAt, g.cutShort = now, false
	if !g.raising && g.horizonDue(history) {
		g.raising = true
		s.collector.horizons.add(func() bool {
			g.raiseInBackground(history)
			return false
		})
	}
	g.sweepIfDue()
}

func (g *group) raiseInBackground(history time.Duration) {
	var err error
	if !g.behind() {
		err = g.raiseHorizon(g.svc.patient.context(), history, false)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.raising = false
	if err != nil {
		g.putOff(err)
		return
	}
	g.sweepIfDue()
}

// sweepIfDue needs g.mu.
func (g *group) sweepIfDue() {
	if b := g.bounds.Load(); b.Collected < g.tip.Horizon || g.sweepDue(b) || g.sweep == nil && g.sweeper.unfinished(b) {
		g.startSweep(false)
	}
}

// putOff has the next pass come soon. It needs g.mu.
func (g *group) putOff(cause error) {
	g.cutShort = true
	g.svc.complain(g.logger().WithError(cause), "garbage collection is put off")
}

func (g *group) serveCollect(ctx context.Context, req *wire.Collect, reply *wire.Reply) error {
	if err := g.confirm(ctx); err != nil {
		return err
	}
	if !req.Sweep {
		if err := g.raiseHorizon(ctx, req.Keep, true); err != nil {
			return err
		}
	}
	for chain := g.chain(); ; {
		g.mu.Lock()
		run := g.startSweep(true)
		g.mu.Unlock()
		if err := run.wait(ctx); ctx.Err() != nil {
			return wire.Errorf(wire.Overloaded, "still collecting")
		} else if err != nil {
			return err
		}
		reply.Collected += run.removed
		if run.forced && run.through >= chain.Horizon {
			reply.Chain = &chain
			return nil
		}
	}
}
