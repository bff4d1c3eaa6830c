package replica

import (
	"slices"

	"github.com/paxoscp/paxoscp/internal/paxos"
)

// The steps of a leader.

func (e Propose) happen(r *Replica) {
	t := r.term
	if t == nil {
		return
	}
	for t.canSend(&r.log) {
		r.ready.Send = append(r.ready.Send, Message{To: t.voters.Sites(), Accept: t.sendNext(e.WallClock)})
	}
	if !t.willSendSoon() {
		r.sendNotice()
	}
}

func (e Vote) happen(r *Replica) {
	if r.term == nil || r.term.lead.Ballot != e.Ballot {
		return
	}
	if votes := r.term.votesAt(e.Position); votes != nil {
		votes.Add(e.Site, e.Answer)
		switch {
		case e.Answer.Result == paxos.Outbid:
			r.hearOutbid(e.Answer)
			r.endTerm()
		case e.Answer.Result == paxos.Decided:
			r.noteDecidedElsewhere(e.Answer.Floor)
			r.endTerm()
		case votes.Lost():
			// The next campaign proposes it again; nothing is resent in this term.
			r.endTerm()
		}
	}
	for r.term != nil && r.term.firstWon() != nil {
		r.decide(r.term.firstWon())
	}
}

func (StepDown) happen(r *Replica) { r.endTerm() }

// followTip keeps the term in step with the tip, however an entry came to be chosen.
func (r *Replica) followTip(decided *Entry) {
	switch t := r.term; {
	case t == nil:
	case !t.land(decided), decided.Chain.Members.Epoch != t.voters.Epoch:
		r.endTerm()
	default:
		// There is room for another entry, or at least news to send.
		r.ready.ProposalsDue = true
	}
}

func (r *Replica) askToPropose() {
	if r.term != nil && r.term.canSend(&r.log) {
		r.ready.ProposalsDue = true
	}
}

// sendNotice tells the other sites what was chosen, if they have not been told.
func (r *Replica) sendNotice() {
	if notice := r.term.notice(); notice != nil {
		others := slices.DeleteFunc(r.term.voters.Sites(), func(site string) bool { return site == r.config.Site })
		r.ready.Send = append(r.ready.Send, Message{To: others, Accept: notice})
	}
}

func (r *Replica) endTerm() {
	if r.term != nil {
		r.sendNotice()
		r.term = nil
		r.ready.TermEnded = true
	}
}
