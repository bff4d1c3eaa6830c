package peers

import (
	"sync"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// timeoutsToHedge is how many requests in a row must run out of time at a site
	// before the next ones ask another site too.
	timeoutsToHedge = 2
	// headStart lets a site that is well again answer first, which ends the hedging.
	headStart = minSilenceLimit / 4
	// maxErrands bounds the errands that are remembered.
	maxErrands = 1024
)

// task is what a request needs of a site. Each may hang while the others are answered.
type task uint8

const (
	// untracked requests are not a transaction's, or take long by design.
	untracked task = iota
	beginning
	reading
	checking
	claiming
	settling
	// summing is a commit that may read cells: an increment in a group without a leader
	// does, and a part may have one.
	summing
	// committing is any other commit.
	committing
)

func taskOf(req *wire.Request) task {
	switch {
	case req.Begin != nil:
		return beginning
	case req.Read != nil:
		return reading
	case req.Check != nil:
		return checking
	case req.Claim != nil:
		return claiming
	case req.Outcome != nil:
		return settling
	case req.Across != nil, req.Commit != nil && txlog.HasAdds(req.Commit.Tx.Writes):
		return summing
	case req.Commit != nil:
		return committing
	}
	return untracked
}

// errand is one task in one group at one site.
type errand struct {
	site  string
	group txlog.Group
	task  task
}

// timeouts counts the requests of an errand that were left unanswered since the last
// answer. A store that is sick for one group, or one kind of call, passes every probe.
// A caller in a hurry is gone before the service refuses, and any other would wait each time.
type timeouts struct {
	// some spares a client without trouble the lock.
	some   atomic.Bool
	mu     sync.Mutex
	counts map[errand]int
}

func (m *timeouts) add(e errand) {
	m.mu.Lock()
	defer m.mu.Unlock()
	// Another site would pass a commit on to the same leader, which may be overloaded. That
	// is worth it only if this site may lack the position at which the transaction began.
	if e.task == untracked || e.task == committing && !m.mayLag(e.site, e.group) {
		return
	}
	if m.counts == nil || len(m.counts) >= maxErrands {
		m.counts = map[errand]int{}
	}
	m.counts[e]++
	m.some.Store(true)
}

// mayLag needs the lock.
func (m *timeouts) mayLag(site string, group txlog.Group) bool {
	return m.counts[errand{site, group, beginning}] > 0 || m.counts[errand{site, group, reading}] > 0
}

// answered ends the count. A site can tell of an abort without reading any cell, so that does not.
func (m *timeouts) answered(e errand, reply *wire.Reply) {
	if m.some.Load() && (e.task != summing || reply.Verdict.Fate == txlog.Committed) {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.counts, e)
		m.some.Store(len(m.counts) > 0)
	}
}

func (m *timeouts) tooMany(e errand) bool {
	if !m.some.Load() {
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.counts[e] >= timeoutsToHedge
}
