// Package mark counts how often the process takes each rare path, so that the
// simulation can tell that its faults reach them all.
//
// A test that passes says little about a branch that it never took. So each such
// branch calls [Path.Hit]. The counts belong to the process, and decide nothing in it.
package mark

import "sync/atomic"

// Path is a rare branch of the protocols.
type Path uint8

// The paths that are counted.
const (
	FastPath Path = iota
	Combination
	Promotion
	Adoption
	UnknownOutcome
	CatchUp
	Orphan
	VoidEntry
	Fence
	StaleRead
	Failover
	Takeover
	LeaderAdoption
	Handover
	Collection
	Snapshot
	SiteChange
	WatchPassedOn
	Wound
	FinishByAnother
	LockWait
	MovedRead
	Claim
	ClaimExpiry
	RefusedAdd
	LedgerLoad
	LedgerSnapshot
	// Paths is the number of paths.
	Paths
)

var names = [Paths]string{
	"fast path", "combination", "promotion", "adoption", "unknown outcome", "catch-up", "orphan",
	"void entry", "fence", "stale read", "failover", "takeover", "leader adoption", "handover",
	"collection", "snapshot", "site change", "watch passed on", "wound", "finish by another", "lock wait", "moved read",
	"claim", "claim expiry", "refused increment", "ledger load", "ledger in a snapshot",
}

var counts [Paths]atomic.Uint64

// Hit records that the path was taken.
func (p Path) Hit() { counts[p].Add(1) }

// Count returns how often the path was taken.
func (p Path) Count() uint64 { return counts[p].Load() }

func (p Path) String() string { return names[p] }
