package peers

import (
	"sync"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// timeoutsToHedge is how many reads in a row must run out of time at a site
	// before the next ones ask another site too.
	timeoutsToHedge = 2
	// headStart lets a site that is well again answer first, which ends the hedging.
	headStart = minSilenceLimit / 4
	// maxReplicas bounds the replicas that are remembered.
	maxReplicas = 1024
)

// replica is one group at one site, as one kind of request meets it.
type replica struct {
	site  string
	group txlog.Group
	// sums is set for commits, which may hang while reads of other cells are answered.
	sums bool
}

// replicaFor reports false for a request that reads no cells at the site. An increment
// does in a group without a leader, and a part may have one.
func replicaFor(site string, req *wire.Request) (r replica, reads bool) {
	sums := req.Across != nil || req.Commit != nil && txlog.HasAdds(req.Commit.Tx.Writes)
	return replica{site, req.Group, sums}, sums || req.Read != nil
}

// readTimeouts counts the reads that a replica has left unanswered since it last
// answered one. A store that is sick for one group, or one kind of call, passes every
// probe, and a caller in a hurry is gone before the service refuses. Other requests
// are left alone, since another site would only pass them on to the same leader.
type readTimeouts struct {
	// some spares a client without trouble the lock.
	some   atomic.Bool
	mu     sync.Mutex
	counts map[replica]int
}

func (m *readTimeouts) add(r replica) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.counts == nil || len(m.counts) >= maxReplicas {
		m.counts = map[replica]int{}
	}
	m.counts[r]++
	m.some.Store(true)
}

func (m *readTimeouts) forget(r replica) {
	if m.some.Load() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.counts, r)
		m.some.Store(len(m.counts) > 0)
	}
}

func (m *readTimeouts) tooMany(r replica) bool {
	if !m.some.Load() {
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.counts[r] >= timeoutsToHedge
}
