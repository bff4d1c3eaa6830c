package replica

import "github.com/paxoscp/paxoscp/internal/txlog"

// The steps by which the decided and the applied prefix grow.

func (e Proposal) happen(r *Replica) {
	accept := e.Accept
	if accept.Position > r.log.tip.Position {
		r.learner.hearProposal(accept.Position, proposal{value: accept.Value, entry: e.Entry, ballot: accept.Lead.Ballot})
	}
	// A client that proposes says nothing of other positions.
	if accept.Lead.Site == "" {
		return
	}
	r.hearLead(accept.Lead)
	r.hints.hearWork(accept.Lead, r.now)
	r.learner.hearChosen(accept.Lead.Ballot, accept.Chosen)
	r.advance()
	r.noteDecidedElsewhere(accept.Chosen)
}

func (e Announcement) happen(r *Replica) {
	if e.Learn.Position > r.log.tip.Position {
		r.learner.hearAnnouncement(e.Learn.Position, e.Learn.Hash, e.Learn.Value)
	}
	r.advance()
	r.noteDecidedElsewhere(e.Learn.Position)
}

func (e Decision) happen(r *Replica) {
	if e.Position == r.log.tip.Position+1 && !r.log.backlogFull() {
		r.decide(newEntry(r.log.tip.Append(e.Value)))
		r.advance()
	}
}

func (e Applied) happen(r *Replica) {
	if e.Through.Position > r.log.applied.Position {
		r.log.setApplied(e.Through)
		r.useRoom()
	}
}

func (e Skip) happen(r *Replica) {
	if e.To.Position <= r.log.applied.Position {
		return
	}
	if e.To.Position > r.log.tip.Position {
		r.learner.dropThrough(e.To.Position)
		r.endTerm()
	}
	r.log.skip(e.To)
	r.useRoom()
}

func (e Evict) happen(r *Replica) {
	r.log.evict(e.Bytes)
	r.learner.shrink()
}

// useRoom resumes what was waiting for the store.
func (r *Replica) useRoom() {
	r.advance()
	r.askToPropose()
}

// advance extends the tip by the proposals that are known to be chosen.
func (r *Replica) advance() {
	for !r.log.backlogFull() {
		next, chosen := r.learner.chosenAt(r.log.tip.Position + 1)
		if !chosen {
			return
		}
		r.decide(next.after(r.log.tip))
	}
}

// decide adds the entry that follows the tip. Every decision passes here.
func (r *Replica) decide(e *Entry) {
	r.learner.drop(e.Position)
	r.log.append(e)
	r.ready.Decided = append(r.ready.Decided, e)
	r.followTip(e)
}

func (r *Replica) noteDecidedElsewhere(p txlog.Position) {
	if p > r.log.tip.Position {
		r.ready.Behind = max(r.ready.Behind, p)
	}
}
