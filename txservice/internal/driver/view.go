package driver

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// What the other parts may see of the replica. None of it waits.

// Tip returns the decided prefix.
func (d *Driver) Tip() txlog.Chain {
	d.mu.Lock()
	defer d.mu.Unlock()
	return *d.replica.Tip()
}

// Decided returns the tip's position.
func (d *Driver) Decided() txlog.Position { return d.Status().Decided }

// Applied returns the prefix that the store holds, and that can be read at.
func (d *Driver) Applied() txlog.Chain {
	d.mu.Lock()
	defer d.mu.Unlock()
	return *d.replica.Applied()
}

// Status is a group's progress at one moment.
type Status struct {
	Decided, Applied, Horizon txlog.Position
	// Skips counts the times that the applied prefix has passed entries which this
	// service did not apply.
	Skips uint64
	// Ledger and DroppedAt are the tip's.
	Ledger    txlog.Balance
	DroppedAt txlog.Position
	// MovedAt is when the tip last moved, if it has.
	MovedAt time.Time
	// DecidedBytes is the size of all the entries that were seen decided.
	DecidedBytes int64
}

// Status returns the group's progress.
func (d *Driver) Status() Status {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.status
}

// Tail is the end of the decided log, as it was at one moment.
type Tail struct {
	// Entries end at the tip. There are none unless Complete.
	Entries []*replica.Entry
	// Complete is false if the first entry is no longer in memory.
	Complete bool
	// Skips is as in [Status].
	Skips uint64
}

// TailFrom returns the log from a position on.
func (d *Driver) TailFrom(p txlog.Position) Tail {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.tailLocked(p)
}

// Unapplied returns the log after the applied prefix, which is always complete.
func (d *Driver) Unapplied() Tail {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.tailLocked(d.replica.Applied().Position + 1)
}

func (d *Driver) tailLocked(from txlog.Position) Tail {
	entries, complete := d.replica.EntriesFrom(from)
	return Tail{Entries: entries, Complete: complete, Skips: d.replica.Skips()}
}

// ValueAt returns the value with a hash, if it is in memory at that position.
func (d *Driver) ValueAt(p txlog.Position, hash txlog.Hash) (txlog.Value, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.replica.ValueAt(p, hash)
}

// Lead returns the highest range promise that was heard of.
func (d *Driver) Lead() paxos.Lead {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.replica.Lead()
}

// LeadsAs reports whether the service's present term has this lead.
func (d *Driver) LeadsAs(lead paxos.Lead) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.replica.Leading() && d.replica.Lead() == lead
}

// ActiveLeader returns the leader, if it has just been heard to propose over a
// sound link.
func (d *Driver) ActiveLeader() *paxos.Lead {
	d.mu.Lock()
	defer d.mu.Unlock()
	p, lead := d.shared.Peers, d.replica.Lead()
	if time.Since(d.replica.LeaderHeardAt()) > p.Timeout()/4 || p.Crawls(p.Distance(lead.Site)) {
		return nil
	}
	return &lead
}

// Describe returns the group's tip, and the number of its latest move among those
// of all groups.
func (d *Driver) Describe() (wire.GroupTip, uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	r := d.replica
	return wire.GroupTip{
		Group: d.group, Decided: r.Tip().Position, Applied: r.Applied().Position, Horizon: r.Tip().Horizon, Leader: r.Lead().Site,
		Vacant: d.group != txlog.System && !r.Tip().Exists(),
	}, d.move
}

// LastMove returns the number of the group's latest move.
func (d *Driver) LastMove() uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.move
}

// CountAsMoved gives the group the latest move's number, so that peers hear of it.
func (d *Driver) CountAsMoved() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.move = d.shared.moves.Add(1)
}
