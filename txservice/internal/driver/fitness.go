package driver

import (
	"errors"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// steadyTimeouts is how long a store must have been healthy before its site takes
// a lead that works. One that comes and goes would otherwise stall the group each time.
const steadyTimeouts = 15

var errStoreBehind = errors.New("its store does not keep up with the group's log")

// StoreHealth is the verdict on the site's store as a whole.
type StoreHealth interface {
	// Aside returns the cause if the site should leave its work to the others.
	Aside() error
	SickWithin(span time.Duration) bool
}

// fitness judges whether the site's store is up to leading one group.
type fitness struct {
	health  StoreHealth
	applier Applier
	timeout time.Duration

	// heldUpAt is when the store was last seen to hold up the log.
	heldUpAt time.Time
	// comparing is set while the other sites are asked whether they keep up, and
	// overtakenAt is when they last did.
	comparing   bool
	overtakenAt time.Time
}

func (f *fitness) applyIsSlow() bool { return f.applier.BusyFor() > f.timeout/4 }

// holdsUp reports whether a leader here could propose nothing, for waiting on a
// slow write.
func (f *fitness) holdsUp(r *replica.Replica) bool { return r.StoreLags() && f.applyIsSlow() }

// unfit says why the service should not lead the group now, or is nil.
func (f *fitness) unfit(r *replica.Replica) error {
	if err := f.health.Aside(); err != nil {
		return err
	}
	if time.Since(f.overtakenAt) < f.timeout/2 || !r.Leading() && f.holdsUp(r) {
		return errStoreBehind
	}
	return nil
}

// steady reports whether the store has kept up for a good while.
func (f *fitness) steady() bool {
	span := steadyTimeouts * f.timeout
	return !f.health.SickWithin(span) && !f.applyIsSlow() && time.Since(f.heldUpAt) > span
}

// Unfit says why the service should not lead the group now, or is nil.
func (d *Driver) Unfit() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.fitness.unfit(d.replica)
}

// checkFitness needs the lock.
func (d *Driver) checkFitness() {
	d.stepDownIfUnfit()
	if !d.fitness.holdsUp(d.replica) {
		return
	}
	d.fitness.heldUpAt = time.Now()
	if d.replica.Leading() && !d.fitness.comparing {
		d.fitness.comparing = true
		tip := *d.replica.Tip()
		d.shared.Scope.Go(func() { d.compareWithOthers(tip) })
	}
}

// compareWithOthers steps down if a majority has applied what this site has not.
// Where all stores are slow, a change of leader would only add to the wait.
func (d *Driver) compareWithOthers(tip txlog.Chain) {
	p, req := d.shared.Peers, &wire.Request{Group: d.group, Progress: &wire.Progress{Chain: true}}
	_, err := p.Standings(d.shared.Scope.ShortDeadline(), tip.Members, req, func(r *wire.Reply) bool {
		return r.Standing.Voter.Site != p.Home() && r.Chain.Position >= tip.Position
	})
	d.mu.Lock()
	defer d.unlock()
	d.fitness.comparing = false
	if err == nil {
		d.fitness.overtakenAt = time.Now()
		d.stepDownIfUnfit()
	}
}

// stepDownIfUnfit ends a term that the site's own store holds up. The commits
// that wait for it are then refused, and whoever sent them takes over. It needs
// the lock.
func (d *Driver) stepDownIfUnfit() {
	if !d.replica.Leading() {
		return
	}
	if err := d.fitness.unfit(d.replica); err != nil {
		d.stepLocked(replica.StepDown{})
		d.shared.Scope.Warn(d.shared.Scope.GroupLogger(d.group).WithError(err), "giving up the lead")
	}
}
