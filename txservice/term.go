package txservice

import (
	"slices"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// maxFlights leaves half of the ring for sites whose floor trails the leader's.
	maxFlights = txlog.Window / 2
	// eagerFlights is how many entries go out as soon as they have anything in
	// them. Beyond that, the fuller the pipeline, the fuller an entry must be.
	eagerFlights = 8
	// batchBytes is the size at which the next entry is begun.
	batchBytes = 256 << 10
	// maxQueued bounds the entries that wait for room in the pipeline.
	maxQueued = 64
	// maxQueuedBytes bounds their size.
	maxQueuedBytes = 8 * txlog.MaxTx
)

// term is one unbroken stretch of leading a group, under one ballot and one
// membership. It is guarded by the group's lock.
//
// The pipeline is the tip, then the flights, then the open batches, each at the
// position after the last. A transaction is validated against all of it. If some
// other value takes one of those positions, the term ends, and whatever of the
// rest is chosen later is void, because its digest is of a log that never was.
type term struct {
	g      *group
	lead   paxos.Lead
	voters txlog.Membership
	ended  chan struct{}
	sender worker

	flights []*flight
	// The first sent flights are out, and are sentBytes in size.
	sent, sentBytes int
	open            []*txlog.Batch
	// chosen is the last of the term's entries to be chosen, and told the last
	// that the sites were told of.
	chosen, told txlog.Position
	// adopted is the last position whose value the term took over.
	adopted txlog.Position
	origins origins
}

// flight is a sealed entry on its way to being chosen.
type flight struct {
	*link
	votes *paxos.Tally
}

// newTerm starts a term at the tip. adopted holds the values to propose first.
func newTerm(g *group, lead paxos.Lead, voters txlog.Membership, adopted []txlog.Value) *term {
	t := &term{g: g, lead: lead, voters: voters, ended: make(chan struct{})}
	t.sender.init(&g.svc.tasks, t.send)
	for _, value := range adopted {
		switch {
		case t.end().Members.Epoch != voters.Epoch:
		case len(value.Bytes) == 0:
			t.seal(&txlog.Batch{})
		default:
			t.push(newLink(t.end().Append(value)))
		}
	}
	t.adopted = t.end().Position
	t.sender.kick()
	return t
}

// endTerm stops leading. It needs g.mu.
func (g *group) endTerm() {
	if t := g.term; t != nil {
		g.term, t.flights, t.open = nil, nil, nil
		close(t.ended)
	}
}

// end returns the log as it will be if every flight is chosen.
func (t *term) end() *txlog.Chain {
	if len(t.flights) == 0 {
		return &t.g.tip
	}
	return &t.flights[len(t.flights)-1].chain
}

func (t *term) push(l *link) {
	t.flights = append(t.flights, &flight{l, paxos.NewTally(t.voters, t.lead.Ballot)})
}

func (t *term) seal(b *txlog.Batch) {
	t.push(newLink(b.Seal(*t.end(), t.g.svc.peers.WallClock().UnixMilli())))
}

// admit puts a transaction in the pipeline, unless it is there already or cannot
// follow something that is. It returns the position to wait for either way: an
// entry that is only proposed is no reason to abort.
func (t *term) admit(w *txlog.Validator) (txlog.Position, error) {
	if w.Through != t.g.tip.Position {
		return w.Through, nil // the log has moved on since it was judged
	}
	ahead := *w
	for _, f := range t.flights {
		if ahead.See(f.Record).Fate != txlog.Open {
			return f.Position, nil
		}
	}
	last, queued := ahead.Through, 0
	for _, b := range t.open {
		if last++; b.Blocks(w) {
			return last, nil
		}
		queued += b.Size()
	}
	if n := len(t.open); n == 0 || !t.open[n-1].Add(w.Tx, batchBytes) {
		if n >= maxQueued || queued >= maxQueuedBytes {
			return 0, wire.Errorf(wire.Overloaded, "the leader at site %s has too many commits waiting", t.lead.Site)
		}
		t.open, last = append(t.open, &txlog.Batch{}), last+1
		t.open[n].Add(w.Tx, batchBytes)
	}
	t.resume()
	return last, nil
}

// resume wakes the sender if it has anything to do.
func (t *term) resume() {
	if t.canSend() {
		t.sender.kick()
	}
}

// canSend reports whether another entry is due, and there is room for it.
func (t *term) canSend() bool {
	g := t.g
	if t.sent >= maxFlights || t.sentBytes >= txlog.MaxTx || g.backlog >= maxBacklog ||
		g.tip.Position+txlog.Position(t.sent) >= g.applied.Position+txlog.Window {
		return false
	}
	switch end := t.end(); {
	case t.sent < len(t.flights):
		return true
	case end.Members.Epoch != t.voters.Epoch:
		return false
	case end.PendingAt != 0 || len(t.open) > 1:
		return true
	}
	beyond := max(t.sent-eagerFlights, 0)
	return len(t.open) == 1 && t.open[0].Len() > beyond*beyond
}

// send proposes the entries that are due. News of what was chosen rides along,
// or goes alone if no entry is about to.
func (t *term) send() {
	g := t.g
	g.mu.Lock()
	var due []*flight
	for g.term == t && t.canSend() {
		if t.sent == len(t.flights) {
			// With nothing open this pads the window before a change of sites.
			batch := &txlog.Batch{}
			if len(t.open) > 0 {
				batch, t.open[0], t.open = t.open[0], nil, t.open[1:]
			}
			t.seal(batch)
		}
		f := t.flights[t.sent]
		due, t.sent, t.sentBytes = append(due, f), t.sent+1, t.sentBytes+len(f.Value.Bytes)
	}
	if len(due) > 0 {
		t.check()
	}
	notice := len(due) == 0 && t.chosen > t.told && (len(t.open) == 0 || t.sent == 0)
	chosen := t.chosen
	if notice || len(due) > 0 {
		t.told = chosen
	}
	g.mu.Unlock()

	s, sites := g.svc, t.voters.Sites()
	for _, f := range due {
		accept := &wire.Accept{
			Epoch: t.voters.Epoch, Lead: t.lead, Position: f.Position, Value: f.Value, Chosen: chosen, Adopted: f.Position <= t.adopted,
		}
		s.peers.Send(s.life, sites, &wire.Request{Group: g.name, Accept: accept}, func(r peers.Result) { t.count(f, r) })
	}
	if notice {
		others := slices.DeleteFunc(sites, func(site string) bool { return site == s.self.Site })
		s.peers.Send(s.life, others, &wire.Request{Group: g.name, Accept: &wire.Accept{Lead: t.lead, Chosen: chosen}}, func(peers.Result) {})
	}
}

// count takes in one site's answer about a flight.
func (t *term) count(f *flight, r peers.Result) {
	g := t.g
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.term != t {
		return
	}
	answer := &paxos.Answer{}
	if r.Err == nil {
		answer = r.Reply.Answer
	}
	f.votes.Add(r.From.Site, *answer)
	switch {
	case f.Position <= g.tip.Position:
	case answer.Result == paxos.Outbid:
		g.hearRefusal(answer)
		g.endTerm()
	case answer.Result == paxos.Decided:
		g.wantLocked(answer.Floor)
		g.endTerm()
	case f.votes.Lost():
		// The next campaign proposes it again; nothing is resent in this term.
		g.endTerm()
	}
	for g.term == t && t.sent > 0 && t.flights[0].votes.Won() {
		g.extend(t.flights[0].link)
	}
}

// decided follows the tip, however the entry came to be chosen.
func (t *term) decided(l *link) {
	if len(t.flights) == 0 || t.flights[0].Digest != l.Digest {
		t.g.endTerm()
		return
	}
	if t.sent > 0 {
		t.sent, t.sentBytes = t.sent-1, t.sentBytes-len(l.Value.Bytes)
	}
	t.flights[0], t.flights, t.chosen = nil, t.flights[1:], l.Position
	t.sender.kick()
	if l.chain.Members.Epoch != t.voters.Epoch {
		t.g.endTerm()
	}
}
