package txservice

import (
	"errors"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// steadyTimeouts is how long a store must have been healthy before its site takes
// a lead that works. One that comes and goes would otherwise stall the group each time.
const steadyTimeouts = 15

var errStoreBehind = errors.New("its store does not keep up with the group's log")

// fitness is what a service knows of its store's part in leading a group. It is
// guarded by the group's lock.
type fitness struct {
	// heldUpAt is when the store was last seen to hold up the log.
	heldUpAt time.Time
	// comparing is set while the other sites are asked whether they keep up, and
	// overtakenAt is when they last did.
	comparing   bool
	overtakenAt time.Time
}

// heldUp reports whether a leader here could propose nothing, for waiting on a
// slow write. It needs g.mu.
func (g *group) heldUp() bool {
	full := g.backlog >= maxBacklog || g.tip.Position >= g.applied.Position+txlog.Window
	return full && g.applyIsSlow()
}

func (g *group) applyIsSlow() bool { return g.applier.busyFor() > g.svc.timeout/4 }

// unfit says why the service should not lead the group now, or is nil. It needs
// g.mu.
func (g *group) unfit() error {
	if err := g.svc.health.Aside(); err != nil {
		return err
	}
	if time.Since(g.overtakenAt) < g.svc.timeout/2 || g.term == nil && g.heldUp() {
		return errStoreBehind
	}
	return nil
}

// tendFitness needs g.mu.
func (g *group) tendFitness() {
	g.stepDownIfUnfit()
	if !g.heldUp() {
		return
	}
	g.heldUpAt = time.Now()
	if g.term != nil && !g.comparing {
		g.comparing = true
		tip := g.tip
		g.svc.tasks.spawn(func() { g.compareWithOthers(tip) })
	}
}

// compareWithOthers steps down if a majority has applied what this site has not.
// Where all stores are slow, a change of leader would only add to the wait.
func (g *group) compareWithOthers(tip txlog.Chain) {
	req := &wire.Request{Group: g.name, Progress: &wire.Progress{Chain: true}}
	_, err := g.askMajority(g.svc.quick.context(), tip.Members, req, func(r *wire.Reply) bool {
		return r.Standing.Voter.Site != g.svc.self.Site && r.Chain.Position >= tip.Position
	})
	g.mu.Lock()
	defer g.mu.Unlock()
	g.comparing = false
	if err == nil {
		g.overtakenAt = time.Now()
		g.stepDownIfUnfit()
	}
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
	return !g.svc.health.SickWithin(span) && !g.applyIsSlow() && time.Since(g.heldUpAt) > span
}

// crawls reports whether a round trip is too long for a leader to be at its end.
func (s *Service) crawls(roundTrip time.Duration) bool { return roundTrip > s.timeout/4 }

// toMajority returns the round trip that a leader here would need.
func (s *Service) toMajority(members txlog.Membership) time.Duration {
	var trips []time.Duration
	for _, site := range members.Sites() {
		switch trip := s.peers.Distance(site); {
		case site == s.self.Site:
			trips = append(trips, 0)
		case trip == 0 || s.peers.Down(site):
			trips = append(trips, s.timeout)
		default:
			trips = append(trips, trip)
		}
	}
	slices.Sort(trips)
	return trips[members.Majority()-1]
}
