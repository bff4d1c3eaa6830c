package replica

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Ready is what one step asks of its caller. None of it has to be durable first:
// a replica keeps nothing that matters, and the acceptors store their own votes.
type Ready struct {
	// Decided holds the entries that have joined the log. The caller writes them to
	// the store, and reports that with [Applied].
	Decided []*Entry
	// Behind, if not 0, is a position beyond the tip that is decided elsewhere.
	Behind txlog.Position

	// ProposalsDue asks for a [Propose].
	ProposalsDue bool
	// Send holds the leader's messages.
	Send []Message

	// Task is the next thing to do for the campaign.
	Task Task
	// CampaignEnded is set when there is no next. CampaignErr is nil if it was won,
	// or if another leader appeared and gets its chance first.
	CampaignEnded bool
	CampaignErr   error

	// TermBegan and TermEnded tell of a change in [Replica.Leading].
	TermBegan, TermEnded bool
	// Adopted is how many positions a term that began has taken over.
	Adopted int

	// Route answers a [Submit].
	Route Route
	// Invite answers a [Served].
	Invite bool
}

// Message goes to one service of each of the sites. Unless it is a notice, each
// answer comes back as a [Vote].
type Message struct {
	To     []string
	Accept *wire.Accept
}

// Task is a part of a campaign that takes time. It ends with the event that its
// kind names, or with [Abandon].
type Task interface{ isTask() }

// The kinds of task, in the order in which they may come.
type (
	// AwaitTurn begins each campaign, and ends with [TurnCame].
	AwaitTurn struct {
		// Yield asks to leave a new leader alone for a few round trips, and a random
		// time more, counted from LeadSince. Two sites that each fail to use the other
		// would otherwise depose each other before any commit.
		Yield     bool
		LeadSince time.Time
	}

	// Poll asks a majority for its standing, and ends with [Polled].
	Poll struct{ Voters txlog.Membership }

	// AwaitLog waits for the usual catch-up, and ends with [CaughtUp].
	AwaitLog struct{ Through txlog.Position }

	// Prepare goes to each of the sites. Each answer comes back as a [Promise],
	// until one of them brings the next task or the campaign's end.
	Prepare struct {
		To      []string
		Request *wire.Prepare
	}

	// PullLog fetches the log at once, since the old leader is already deposed. It
	// ends with [CaughtUp] as soon as the tip has moved at all.
	PullLog struct{ Through txlog.Position }

	// Fetch gets the values of votes, and ends with [Fetched].
	Fetch struct{ Missing []MissingValue }
)

// MissingValue is a vote whose value must be fetched, and the sites that hold it.
type MissingValue struct {
	Vote    paxos.Vote
	Holders []string
}

func (AwaitTurn) isTask() {}
func (Poll) isTask()      {}
func (AwaitLog) isTask()  {}
func (Prepare) isTask()   {}
func (PullLog) isTask()   {}
func (Fetch) isTask()     {}
