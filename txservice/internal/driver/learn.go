package driver

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// What the other parts tell the replica of the log.

// HearProposal takes in a request for a vote, or a leader's notice. decoded may be nil.
func (d *Driver) HearProposal(req *wire.Accept, decoded *txlog.Entry) {
	d.step(replica.Proposal{Accept: req, Entry: decoded})
}

// HearAnnouncement takes in a client's word of a chosen value.
func (d *Driver) HearAnnouncement(req *wire.Learn) { d.step(replica.Announcement{Learn: req}) }

// HearStored takes in the floor and the range promise that the site's acceptor holds.
func (d *Driver) HearStored(floor txlog.Chain, lead paxos.Lead) {
	d.mu.Lock()
	defer d.unlock()
	if d.replica.Lead() != lead {
		d.stepLocked(replica.LeadSeen{Lead: lead})
	}
	if floor.Position > d.replica.Applied().Position {
		d.stepLocked(replica.Skip{To: floor})
		d.evictExcess()
	}
}

// SkipTo moves to a prefix that is in the store without this service having applied it.
func (d *Driver) SkipTo(stored txlog.Chain) { d.HearStored(stored, paxos.Lead{}) }

// SetApplied records that the store holds the driver's entries up to a prefix.
func (d *Driver) SetApplied(through txlog.Chain) {
	d.mu.Lock()
	defer d.unlock()
	d.stepLocked(replica.Applied{Through: through})
	d.evictExcess()
}

// Learn takes in the value chosen at p, if that follows the tip. It waits while the
// store is too far behind.
func (d *Driver) Learn(ctx context.Context, p txlog.Position, value txlog.Value) error {
	for {
		d.mu.Lock()
		full, applied := d.replica.BacklogFull(), d.replica.Applied().Position
		d.stepLocked(replica.Decision{Position: p, Value: value})
		d.unlock()
		if !full {
			return nil
		}
		if err := d.AwaitApplied(ctx, applied+1); err != nil {
			return err
		}
	}
}

// evictExcess drops the applied entries that the group holds beyond its due. It needs the lock.
func (d *Driver) evictExcess() {
	if excess := d.shared.memory.excess(d.replica.Memory()); excess > 0 {
		d.stepLocked(replica.Evict{Bytes: excess})
	}
}
