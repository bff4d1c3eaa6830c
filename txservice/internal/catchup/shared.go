package catchup

import (
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// maxPulls bounds the pages of log that are fetched at once, and likewise the
// snapshots, and so the memory that they take.
const maxPulls = 16

// Contact is how well the site is in touch with the others.
type Contact interface {
	InTouch() bool
	// Neighbours returns the sites that may hold what this one lacks.
	Neighbours() []string
}

// Options is what all of a service's groups catch up with.
type Options struct {
	Scope    *work.Scope
	Peers    *peers.Peers
	Store    store.Data
	Counters *counters.Counters
	Contact  Contact
	// Voters returns the members whose majority the site needs.
	Voters func(txlog.Membership) txlog.Membership
	// Sick returns the cause if the site should leave its work to the others.
	Sick func() error
}

// Shared is the options, and the state that the groups have in common.
type Shared struct {
	Options
	sources          sources
	pages, snapshots work.Semaphore
}

// NewShared returns the state of a service that has fetched nothing.
func NewShared(o Options) *Shared {
	return &Shared{
		Options: o, sources: sources{peers: o.Peers, scope: o.Scope},
		pages: make(work.Semaphore, maxPulls), snapshots: make(work.Semaphore, maxPulls),
	}
}
