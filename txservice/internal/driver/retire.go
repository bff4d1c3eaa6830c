package driver

import (
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// Working reports whether a goroutine campaigns or proposes for the driver.
func (d *Driver) Working() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.sender.Working() || d.campaign != nil && !d.campaign.Finished()
}

// RetireAt ends the term, if there is one, and takes the driver's entries out of the
// service's count for good. It returns false instead if the tip has left a position.
func (d *Driver) RetireAt(p txlog.Position) bool {
	d.mu.Lock()
	defer d.unlock()
	if d.status.Decided != p {
		return false
	}
	d.stepLocked(replica.StepDown{})
	d.shared.memory.change(d.replica.Memory(), 0)
	d.retired = true
	return true
}
