package txservice

import (
	"errors"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// steadyTimeouts is how long a store must have been healthy before its site is
// handed a lead. One that comes and goes would otherwise stall the group each time.
const steadyTimeouts = 15

var errStoreBehind = errors.New("its store does not keep up with the group's log")

// unfit says why the service should not lead the group now, or is nil. It needs
// g.mu.
func (g *group) unfit() error {
	if err := g.svc.health.Aside(); err != nil {
		return err
	}
	// A leader in this state can propose nothing, so refusing costs nothing.
	full := g.backlog >= maxBacklog || g.tip.Position >= g.applied.Position+txlog.Window
	if full && g.applier.busyFor() > g.svc.timeout/2 {
		return errStoreBehind
	}
	return nil
}

// stepDownIfUnfit ends a term that the site's own store holds up. The commits
// that wait for it are then refused, and whoever sent them takes over. It needs
// g.mu.
func (g *group) stepDownIfUnfit() {
	if g.term == nil {
		return
	}
	if err := g.unfit(); err != nil {
		g.endTerm()
		g.svc.complain(g.logger().WithError(err), "giving up the lead")
	}
}

// steady reports whether the site's store has kept up for a good while. It needs
// g.mu.
func (g *group) steady() bool {
	span := steadyTimeouts * g.svc.timeout
	return !g.svc.health.SickWithin(span) && g.applier.busyFor() <= g.svc.timeout/2 && time.Since(g.applier.slowAt) > span
}
