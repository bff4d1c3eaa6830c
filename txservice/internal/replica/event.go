package replica

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Event is something that has happened to a replica. All its kinds are in this
// file. Those that bring a message may be lost, repeated or late.
type Event interface{ happen(*Replica) }

// Events of the learner.
type (
	// Proposal is a request for the site's vote, or a leader's notice of what was
	// chosen. Whether the site then votes does not matter.
	Proposal struct {
		Accept *wire.Accept
		// Entry is the value decoded, if the caller has done that.
		Entry *txlog.Entry
	}

	// Announcement is a client's word of the value that was chosen at a position.
	Announcement struct{ Learn *wire.Learn }

	// Decision is a chosen value, as from another site's log. It is dropped unless
	// it follows the tip and the backlog has room.
	Decision struct {
		Position txlog.Position
		Value    txlog.Value
	}

	// Applied says that the store holds the replica's entries up to a prefix.
	Applied struct{ Through txlog.Chain }

	// Skip says that the store holds a prefix without this service having applied
	// it: from a snapshot, or by another service's work.
	Skip struct{ To txlog.Chain }

	// Evict drops applied entries from memory, the oldest first, until so many
	// bytes are freed.
	Evict struct{ Bytes int64 }
)

// Events of a commit.
type (
	// Submit asks where a transaction goes next, and at a leader puts it in the
	// pipeline. The answer is [Ready.Route].
	Submit struct {
		// Validator has found the transaction open in the decided log so far.
		Validator *txlog.Validator
		// Forwarded is set if another service sent it. It is not sent on again.
		Forwarded bool
		// Loaded is what an earlier route asked for, if any did.
		Loaded *Loaded
		// Outlook need not be filled in while the replica leads.
		Outlook Outlook
	}

	// Propose sends the entries that are due. It follows [Ready.ProposalsDue], and
	// what is submitted in between shares an entry.
	Propose struct{ WallClock time.Time }

	// Vote is a site's answer to a [Message]. An empty answer stands for a failure.
	Vote struct {
		Ballot   paxos.Ballot
		Position txlog.Position
		Site     string
		Answer   paxos.Answer
	}
)

// Events that concern who leads.
type (
	// LeadSeen is a range promise that the site's own acceptor holds.
	LeadSeen struct{ Lead paxos.Lead }

	// Refusal says that a leader did not take a commit that was forwarded to it.
	Refusal struct {
		By paxos.Lead
		// Named is the leader that it knows of, if it said.
		Named *paxos.Lead
	}

	// StepDown ends the term, if there is one.
	StepDown struct{}

	// Served says that a commit from a site has ended. If [Ready.Invite] is then
	// set, the reply invites that site to take the lead.
	Served struct{ Site string }

	// Invitation is such a reply, at a service that is fit to lead.
	Invitation struct {
		From paxos.Lead
		// Position is where the commit ended.
		Position txlog.Position
	}
)

// Events of a campaign. Each answers the latest [Task], and only that.
type (
	// TurnCame ends an [AwaitTurn].
	TurnCame struct {
		// Attempt is a random number, which makes the campaign's ballot unique.
		Attempt uint64
		// Alone is the epoch, if any, in which this site decides by itself, being the
		// survivor of two.
		Alone txlog.Epoch
		// WallClock dates the no-ops with which a new term fills free positions.
		WallClock time.Time
	}

	// Polled ends a [Poll], with the standings of a majority.
	Polled struct{ Standings []*wire.Standing }

	// CaughtUp ends an [AwaitLog] or a [PullLog].
	CaughtUp struct{}

	// Promise is one site's answer to a [Prepare]. It may also come late.
	Promise struct {
		Ballot paxos.Ballot
		Site   string
		Answer paxos.Answer
		// Values are some of those that the site voted for.
		Values []txlog.Value
		// Err is set, and the answer empty, if the site gave none.
		Err error
	}

	// Fetched ends a [Fetch].
	Fetched struct{ Values []txlog.Value }

	// Abandon ends the campaign, because its task has failed.
	Abandon struct{ Err error }
)
