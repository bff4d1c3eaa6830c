package replica

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Config says whose replica it is.
type Config struct {
	// Site and Address name the service, as its leads will.
	Site, Address string
	// Timeout is the silence after which a peer counts as lost.
	Timeout time.Duration
}

// Replica is one service's state in one group. Only [Replica.Step] changes it,
// and it is not safe for concurrent use.
type Replica struct {
	config  Config
	log     decidedLog
	learner learner
	hints   leaderHints
	// campaign is set while the service tries to take the lead, and term while it
	// leads. Only a campaign that this very replica won begins a term.
	campaign *campaign
	term     *term

	// now and ready belong to the step in progress.
	now   time.Time
	ready Ready
}

// New returns a replica whose store holds a prefix of the log.
func New(config Config, stored txlog.Chain) *Replica {
	return &Replica{config: config, log: decidedLog{tip: stored, applied: stored}}
}

// Step takes in one event, and returns what the caller must now do.
func (r *Replica) Step(now time.Time, event Event) Ready {
	r.now = now
	event.happen(r)
	r.checkInvariants()
	ready := r.ready
	r.ready = Ready{}
	return ready
}

// Tip returns the decided prefix. The next step may change it in place.
func (r *Replica) Tip() *txlog.Chain { return &r.log.tip }

// Applied returns the prefix that the store holds. The next step may change it
// in place.
func (r *Replica) Applied() *txlog.Chain { return &r.log.applied }

// Skips counts the times that the applied prefix has moved by a [Skip].
func (r *Replica) Skips() uint64 { return r.log.skips }

// EntriesFrom returns the entries from p to the tip, and false if the first of
// them is no longer in memory. Later steps leave the result as it is.
func (r *Replica) EntriesFrom(p txlog.Position) ([]*Entry, bool) { return r.log.entriesFrom(p) }

// Memory estimates the bytes that the decided entries in memory take.
func (r *Replica) Memory() int64 { return r.log.memory }

// BacklogFull reports whether the tip waits for entries to be applied.
func (r *Replica) BacklogFull() bool { return r.log.backlogFull() }

// StoreLags reports whether a leader here could propose nothing before more is applied.
func (r *Replica) StoreLags() bool { return !r.log.hasRoom(0) }

// ValueAt returns the value with a hash, if it is in memory at that position.
func (r *Replica) ValueAt(p txlog.Position, hash txlog.Hash) (txlog.Value, bool) {
	value := r.learner.proposals[p].value
	if entries, _ := r.log.entriesFrom(p); len(entries) > 0 {
		value = entries[0].Value
	}
	return value, len(value.Bytes) > 0 && value.Hash == hash
}

// Lead returns the highest range promise that was heard of. While the replica
// leads, that is its own.
func (r *Replica) Lead() paxos.Lead { return r.hints.lead }

// Leading reports whether a term is under way.
func (r *Replica) Leading() bool { return r.term != nil }

// LeaderHeardAt returns when the leader was last heard to propose, if it was.
func (r *Replica) LeaderHeardAt() time.Time { return r.hints.heardAt }

// LeaderQuietFor returns how long the leader has shown no sign of work.
func (r *Replica) LeaderQuietFor(now time.Time) time.Duration { return r.hints.quietFor(now) }
