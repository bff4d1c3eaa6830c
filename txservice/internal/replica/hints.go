package replica

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
)

// leaderHints is what a replica has heard of who leads. It says where to send a
// commit and which ballot might win, and never that this replica leads.
type leaderHints struct {
	// lead is the highest range promise heard of, and since is when.
	lead  paxos.Lead
	since time.Time
	// heardAt is when that leader last proposed, if it has.
	heardAt time.Time
	// refused is the highest lead that has refused a commit.
	refused paxos.Ballot
	// highest is the highest ballot that this replica has used or lost to.
	highest paxos.Ballot
}

// hearLead takes in a range promise, and reports whether it is the highest so far.
func (h *leaderHints) hearLead(lead paxos.Lead, now time.Time) bool {
	if !h.lead.Ballot.Less(lead.Ballot) {
		return false
	}
	h.lead = lead
	h.since = now
	h.heardAt = time.Time{}
	return true
}

// hearWork takes in a leader's own message.
func (h *leaderHints) hearWork(lead paxos.Lead, now time.Time) {
	if h.lead == lead {
		h.heardAt = now
	}
}

func (h *leaderHints) quietFor(now time.Time) time.Duration {
	return min(now.Sub(h.heardAt), now.Sub(h.since))
}

// nextBallot returns a ballot above all that were heard of.
func (h *leaderHints) nextBallot(attempt uint64) paxos.Ballot {
	h.highest = h.highest.Max(h.lead.Ballot).Next(attempt)
	return h.highest
}

func (e LeadSeen) happen(r *Replica) { r.hearLead(e.Lead) }

func (e Refusal) happen(r *Replica) {
	if e.Named != nil {
		r.hearLead(*e.Named)
	}
	r.hints.refused = r.hints.refused.Max(e.By.Ballot)
}

// hearLead takes in a range promise. One above the term's own ends that.
func (r *Replica) hearLead(lead paxos.Lead) {
	if r.hints.hearLead(lead, r.now) {
		r.endTerm()
	}
}

func (r *Replica) hearOutbid(answer paxos.Answer) {
	r.hints.highest = r.hints.highest.Max(answer.Highest)
	r.hearLead(answer.Lead)
}
