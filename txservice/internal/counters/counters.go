// Package counters holds the numbers that a service's parts raise and its Stats
// reports. They only ever rise, and nothing in the service reads them.
package counters

import (
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Counters has the fields of the same names in txservice.Stats.
type Counters struct {
	Entries, Commits, Aborts, Reads, Swaps, Terms, Snapshots, Collected atomic.Uint64
}

// CountEntry counts a decided entry and the transactions in it that wrote, unless
// it is the service's own bookkeeping.
func (c *Counters) CountEntry(group txlog.Group, r *txlog.Record) {
	if group == txlog.System {
		return
	}
	var commits uint64
	for i := range r.Entry.Txs {
		if len(r.Entry.Txs[i].Writes) > 0 {
			commits++
		}
	}
	c.Entries.Add(1)
	c.Commits.Add(commits)
}
