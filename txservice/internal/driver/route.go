package driver

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// LostCampaign is the error of a commit that waited for a campaign in vain.
// Another try, after a pause, may succeed.
type LostCampaign struct{ Cause error }

func (e LostCampaign) Error() string { return e.Cause.Error() }
func (e LostCampaign) Unwrap() error { return e.Cause }

// Step is what came of a [Driver.Submit]. At most one of its fields is set.
type Step struct {
	// Verdict comes from another leader.
	Verdict txlog.Verdict
	// HeldUp says that the transaction has been waiting for a lock at another leader.
	HeldUp bool
	// Obstacle is what it has to wait for at this one.
	Obstacle ledger.Obstacle
	// Needs is what the next Submit must bring.
	Needs replica.Needs
}

// Submit takes a transaction one step towards the log, and waits for that step: in
// this service's pipeline, for its campaign, or at another leader. Unless that gives a
// verdict or an error, the caller reads the log, and submits again if that says nothing yet.
func (d *Driver) Submit(ctx context.Context, v *txlog.Validator, req *wire.Commit, loaded *replica.Loaded) (Step, error) {
	d.mu.Lock()
	d.stepDownIfUnfit()
	submit := replica.Submit{Validator: v, Forwarded: req.Forwarded, Loaded: loaded}
	if !d.replica.Leading() {
		submit.Outlook = d.outlook(req.Lost)
	}
	route := d.stepLocked(submit).Route
	term, campaign := d.term, d.campaign
	d.unlock()
	switch route.Way {
	case replica.AwaitPosition:
		_, err := d.AwaitDecidedUnless(ctx, route.Position, term)
		return Step{}, err
	case replica.AwaitLock:
		if decided, err := d.AwaitDecidedUnless(ctx, route.Position, term); !decided {
			return Step{}, err
		}
		return Step{Obstacle: route.Obstacle}, nil
	case replica.Load:
		return Step{Needs: route.Needs}, nil
	case replica.AwaitCampaign:
		err := campaign.Wait(ctx)
		if err != nil && !errors.Is(err, replica.ErrLeaderAlive) {
			err = LostCampaign{err}
		}
		return Step{}, err
	case replica.Forward:
		return d.forward(ctx, route.Leader, v)
	}
	return Step{}, route.Err
}

// Offer puts a transaction that began at the tip in the pipeline, if the service leads and
// needs nothing more for that. It reports whether it did, and waits for nothing.
func (d *Driver) Offer(tx *txlog.Tx) bool {
	v := txlog.NewValidator(tx)
	d.mu.Lock()
	defer d.unlock()
	if !d.replica.Leading() {
		return false
	}
	route := &d.stepLocked(replica.Submit{Validator: &v}).Route
	return route.Way == replica.AwaitPosition && route.Position > v.Through
}

// outlook needs the lock.
func (d *Driver) outlook(lostToClient []string) replica.Outlook {
	p, quorum := d.shared.Peers, d.shared.Quorum
	lead, members := d.replica.Lead(), d.replica.Tip().Members
	leader := p.Leader(lead)
	member, listed := members.Find(p.Home())
	trip, _ := p.RTT(leader)
	return replica.Outlook{
		Unfit:              d.fitness.unfit(d.replica),
		Forgetful:          listed && member.Voter != quorum.Voter(),
		Alone:              quorum.Alone(members),
		LeaderIsSelf:       leader == p.Self(),
		LeaderOutOfReach:   p.Lost(leader) || p.Crawls(trip) && trip > 4*p.ToMajority(members) && d.fitness.steady(),
		LeaderLostToClient: slices.Contains(lostToClient, lead.Site),
	}
}

// forward passes a transaction to another service that leads. An empty step
// with no error means that the hints have changed.
func (d *Driver) forward(ctx context.Context, lead paxos.Lead, v *txlog.Validator) (Step, error) {
	p := d.shared.Peers
	req := &wire.Request{Group: d.group, Commit: &wire.Commit{Tx: *v.Tx, Forwarded: true, Through: v.Through}}
	// The call outlives a caller in a hurry, or a leader that hangs would never be
	// found out.
	results := make(chan peers.Result, 1)
	p.Start(d.shared.Scope.LongDeadline(), p.Leader(lead), req, func(r peers.Result) { results <- d.hearForwarded(lead, r) })
	select {
	case r := <-results:
		if r.Reply == nil {
			return Step{}, r.Err
		}
		return Step{Verdict: r.Reply.Verdict, HeldUp: r.Reply.Waiting}, nil
	case <-ctx.Done():
		return Step{}, ctx.Err()
	}
}

// hearForwarded tells the replica what came of a forwarded commit. It keeps an
// error only if that is the client's to hear.
func (d *Driver) hearForwarded(lead paxos.Lead, r peers.Result) peers.Result {
	refusal := replica.Refusal{By: lead}
	_, answered := errors.AsType[*wire.Error](r.Err)
	switch {
	case r.Err == nil && r.Reply.Verdict.Fate != txlog.Open:
		if r.Reply.Handover {
			d.considerInvitation(replica.Invitation{From: lead, Position: r.Reply.Verdict.Position})
		}
		return r
	case r.Err == nil && r.Reply.Waiting:
		return r
	case r.Err == nil:
		refusal.Named = r.Reply.Lead
	case !answered:
		// The transport remembers silence, for only as long as it lasts.
		return peers.Result{}
	case wire.CodeOf(r.Err) == wire.Overloaded && d.leaderIsIdle():
		// A leader that is truly busy proposes all the time.
	case wire.CodeOf(r.Err) != wire.Unavailable:
		return r
	}
	d.step(refusal)
	return peers.Result{}
}

func (d *Driver) leaderIsIdle() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.replica.LeaderQuietFor(time.Now()) > d.shared.Scope.Timeout()
}

func (d *Driver) considerInvitation(invitation replica.Invitation) {
	p := d.shared.Peers
	d.mu.Lock()
	defer d.unlock()
	if !d.fitness.steady() || p.Crawls(p.ToMajority(d.replica.Tip().Members)) {
		return
	}
	if d.stepLocked(invitation).Task != nil {
		mark.Handover.Hit()
	}
}

// CountCommit records where a commit came from, and reports whether that site
// should be invited to take the lead.
func (d *Driver) CountCommit(from string) bool {
	d.mu.Lock()
	defer d.unlock()
	return d.stepLocked(replica.Served{Site: from}).Invite
}
