package replica

import (
	"errors"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// ErrNotLeader refuses a forwarded commit at a service that knows of a later leader.
var ErrNotLeader = errors.New("not the leader")

var errMustRebuild = errors.New("one of the group's two sites has lost its store, and must be rebuilt")

// Outlook is what the caller knows, beyond this group, of the service and of the
// leader that [Replica.Lead] names.
type Outlook struct {
	// Unfit, if set, is why the service's store should not lead now.
	Unfit error
	// Forgetful is set if the members include an earlier incarnation of this site.
	Forgetful bool
	// Alone is set if this site decides by itself, being the survivor of two.
	Alone bool
	// LeaderIsSelf is set if the lead is this service's, from a term that has ended.
	LeaderIsSelf bool
	// LeaderOutOfReach is set if the leader is lost to this service, or is far
	// slower to reach than a majority.
	LeaderOutOfReach bool
	// LeaderLostToClient is set if the transaction's client has lost its site.
	LeaderLostToClient bool
}

// Way is a kind of [Route].
type Way uint8

// The ways. After any but Refuse, the caller reads the transaction's fate from the
// decided log, and submits it again if that is still open.
const (
	// AwaitPosition waits until the position is decided or the term ends. The
	// pipeline has the transaction there, or something in its way.
	AwaitPosition Way = iota + 1
	// AwaitCampaign waits for the campaign to end.
	AwaitCampaign
	// AwaitLock waits until the position is decided or the term ends, and then until the
	// obstacle has gone.
	AwaitLock
	// Load reads the ledger or the cells that the route names, to go with the next [Submit].
	Load
	// Forward sends the transaction to the leader.
	Forward
	// Refuse ends the commit at this service, with the error.
	Refuse
)

// Route is where a transaction goes next.
type Route struct {
	Way      Way
	Position txlog.Position
	Leader   paxos.Lead
	Err      error
	Obstacle ledger.Obstacle
	Needs    Needs
}

func (e Submit) happen(r *Replica) {
	if r.term != nil {
		r.ready.Route = r.admit(e.Validator, e.Loaded)
	} else {
		r.ready.Route = r.findLeader(e.Forwarded, e.Outlook)
	}
}

func (r *Replica) findLeader(forwarded bool, o Outlook) Route {
	lead := r.hints.lead
	var why motive
	switch {
	case o.Forgetful && len(r.log.tip.Members.Members) == 2:
		// No campaign of this site can win, and each would depose the survivor.
		return Route{Way: Refuse, Err: errMustRebuild}
	case lead.Site == "":
		why = unopposed
	case r.campaign != nil, o.LeaderIsSelf, o.Alone:
		why = vacancy
	case forwarded:
		return Route{Way: Refuse, Err: ErrNotLeader}
	case o.LeaderOutOfReach, o.LeaderLostToClient && r.hints.quietFor(r.now) > r.config.Timeout/2:
		why = silence
	case lead.Ballot == r.hints.refused:
		why = refusal
	default:
		return Route{Way: Forward, Leader: lead}
	}
	if o.Unfit != nil {
		return Route{Way: Refuse, Err: o.Unfit}
	}
	r.startCampaign(why)
	return Route{Way: AwaitCampaign}
}
