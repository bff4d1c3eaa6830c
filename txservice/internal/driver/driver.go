// Package driver runs one group's [replica.Replica] in the real world.
//
// The replica is a step function. A [Driver] gives it the clock, the network and
// random numbers, and turns what it says into messages and wake-ups. Whoever has an
// event steps the replica on their own goroutine, under the driver's lock, so there
// is no loop to hand work to.
//
//   - The lock is held for one step, and never while waiting for the store, the
//     network or another part of the service. Any part may look at a driver under
//     its own lock (view.go), but not step it or wait.
//   - A waiter wakes only after the prefix that it waited for can be seen.
package driver

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// Quorum says whose votes the site needs.
type Quorum interface {
	Voter() txlog.Voter
	// Alone reports whether the site decides for a membership by itself.
	Alone(txlog.Membership) bool
}

// Shared is what all of a service's drivers work with.
type Shared struct {
	Scope    *work.Scope
	Peers    *peers.Peers
	Counters *counters.Counters
	Quorum   Quorum
	Health   StoreHealth

	// moves counts the times that any group's tip has moved.
	moves  atomic.Uint64
	memory budget
}

// LastMove returns the number of the latest move of any group.
func (s *Shared) LastMove() uint64 { return s.moves.Load() }

// Applier writes decided entries to the store. It is called under the driver's lock,
// and so must not wait, or call the driver.
type Applier interface {
	Start()
	// BusyFor returns how long the write in progress has taken.
	BusyFor() time.Duration
}

// Catcher brings the log up to the other sites'.
type Catcher interface {
	// StartCatchUp starts to catch up with a position that is decided elsewhere.
	StartCatchUp(txlog.Position)
}

// Puller fetches the log from other sites.
type Puller interface {
	// Pull fetches some of it, and reports whether the tip moved.
	Pull() (moved bool, err error)
}

// Parts are the other parts of a driver's group.
type Parts struct {
	Applier Applier
	Catcher Catcher
	Puller  Puller
	// MembersChanged, if set, is told of new members, under the driver's lock.
	MembersChanged func(txlog.Membership)
}

// Driver runs one replica. It is safe for concurrent use.
type Driver struct {
	mu sync.Mutex
	// move is the number of the tip's latest move. It and status follow the replica, and
	// lie beside the lock, since each tick and each greeting reads them for every group.
	move   uint64
	status Status

	replica *replica.Replica
	// ready is what the last step gave. A copy in each caller would double a commit's stack.
	ready   replica.Ready
	outbox  outbox
	fitness fitness
	// decisions and applications wait for the tip and the applied prefix.
	decisions, applications waiters
	// term is closed when the term in progress ends, and campaign finished likewise.
	term     chan struct{}
	campaign *work.Future
	// retired is set once the driver's entries no longer count towards the service's.
	retired bool

	// The rest never changes.
	shared *Shared
	group  txlog.Group
	parts  Parts
	sender work.Worker
}

// New returns the driver of a group whose store holds a prefix of the log.
func New(shared *Shared, group txlog.Group, stored txlog.Chain, parts Parts) *Driver {
	self, timeout := shared.Peers.Self(), shared.Scope.Timeout()
	d := &Driver{
		shared: shared, group: group, parts: parts,
		replica: replica.New(replica.Config{Site: self.Site, Address: self.Addr, Timeout: timeout}, stored),
		fitness: fitness{health: shared.Health, applier: parts.Applier, timeout: timeout},
	}
	d.updateStatus()
	d.meetMembers()
	return d
}

// Tick does the driver's periodic work.
func (d *Driver) Tick() {
	d.mu.Lock()
	defer d.unlock()
	if d.replica.Memory() > 0 && time.Since(d.status.MovedAt) > d.shared.Scope.Timeout() {
		d.stepLocked(replica.Evict{Bytes: d.replica.Memory()})
		d.decisions.shrink()
		d.applications.shrink()
	}
	d.evictExcess()
	d.checkFitness()
}

// outbox holds what steps have asked for that must wait until the lock is released.
type outbox struct {
	messages []replica.Message
	behind   txlog.Position
}

// unlock releases the lock, and then does what the steps under it have asked for.
func (d *Driver) unlock() {
	out := d.outbox
	d.outbox = outbox{}
	d.mu.Unlock()
	for _, m := range out.messages {
		d.send(m)
	}
	if out.behind != 0 {
		d.parts.Catcher.StartCatchUp(out.behind)
	}
}

func (d *Driver) step(event replica.Event) replica.Ready {
	d.mu.Lock()
	defer d.unlock()
	return *d.stepLocked(event)
}

// stepLocked is the one place where the replica changes. Its caller releases the lock
// with unlock, and the result holds until then or the next step.
func (d *Driver) stepLocked(event replica.Event) *replica.Ready {
	r, now := d.replica, time.Now()
	decided, applied, memory := d.status.Decided, d.status.Applied, r.Memory()
	epoch, pendingAt := r.Tip().Members.Epoch, r.Tip().PendingAt

	d.ready = r.Step(now, event)
	ready := &d.ready

	d.updateStatus()
	if r.Memory() != memory && !d.retired {
		d.shared.memory.change(memory, r.Memory())
	}
	if tip := r.Tip(); tip.Members.Epoch != epoch || tip.PendingAt != pendingAt {
		d.meetMembers()
	}
	d.noteEntries(ready.Decided)
	if r.Tip().Position != decided {
		d.status.MovedAt = now
		d.move = d.shared.moves.Add(1)
		d.decisions.wake(r.Tip().Position)
	}
	if r.Applied().Position != applied {
		d.applications.wake(r.Applied().Position)
	}
	d.followLeadership(ready)
	d.outbox.messages = append(d.outbox.messages, ready.Send...)
	d.outbox.behind = max(d.outbox.behind, ready.Behind)
	return ready
}

func (d *Driver) updateStatus() {
	s, r := &d.status, d.replica
	s.Decided = r.Tip().Position
	s.Applied = r.Applied().Position
	s.Horizon = r.Tip().Horizon
	s.Ledger = r.Tip().Ledger
	s.DroppedAt = r.Tip().DroppedAt
	s.Skips = r.Skips()
}

func (d *Driver) meetMembers() {
	tip := d.replica.Tip()
	d.shared.Peers.Meet(tip.Members)
	d.shared.Peers.Meet(tip.Pending)
	if d.parts.MembersChanged != nil {
		d.parts.MembersChanged(tip.Members)
	}
}

func (d *Driver) noteEntries(decided []*replica.Entry) {
	for _, e := range decided {
		d.status.DecidedBytes += int64(len(e.Value.Bytes))
		d.shared.Counters.CountEntry(d.group, e.Record)
		if e.Void {
			mark.VoidEntry.Hit()
		}
	}
	if len(decided) > 0 {
		d.parts.Applier.Start()
	}
}

// followLeadership keeps what commits wait on in step with the term and the campaign.
func (d *Driver) followLeadership(ready *replica.Ready) {
	if ready.TermEnded {
		close(d.term)
	}
	if ready.TermBegan {
		d.term = make(chan struct{})
		d.noteTakeover(ready.Adopted)
	}
	if first, begins := ready.Task.(replica.AwaitTurn); begins {
		d.campaign = work.NewFuture()
		d.shared.Scope.Go(func() { d.runCampaign(first) })
	}
	if ready.CampaignEnded {
		d.campaign.Finish(ready.CampaignErr)
	}
	if ready.ProposalsDue {
		d.sender.Kick(d.shared.Scope, d.propose)
	}
}

func (d *Driver) noteTakeover(adopted int) {
	mark.Takeover.Hit()
	if adopted > 0 {
		mark.LeaderAdoption.Hit()
	}
	d.shared.Counters.Terms.Add(1)
	d.shared.Scope.GroupLogger(d.group).Debugf("leading from position %d", d.replica.Tip().Position+1)
}
