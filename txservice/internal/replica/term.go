package replica

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/paxos"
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
// membership.
//
// Its pipeline is the tip, then the flights, then the open batches, each at the
// position after the last. A transaction is validated against all of it. If some
// other value takes one of those positions, the term ends, and whatever of the
// rest is chosen later is void, because its digest is of a log that never was.
type term struct {
	lead   paxos.Lead
	voters txlog.Membership

	flights []flight
	// The first sent flights are out, and are sentBytes in size.
	sent, sentBytes int
	open            []*txlog.Batch
	// end is the log as it will be if every flight is chosen.
	end txlog.Chain
	// ledger is that after the whole pipeline. It is nil until a transaction needs it.
	ledger *ledger.Ledger

	// adopted is the last position whose value the term took over.
	adopted txlog.Position
	// chosen is the last of the term's entries to be chosen, and told the last
	// that the sites were told of.
	chosen, told txlog.Position

	origins origins
}

// flight is a sealed entry on its way to being chosen.
type flight struct {
	*Entry
	votes *paxos.Tally
}

// newTerm starts a term after the tip. adopted holds the values to propose first,
// with an empty one for a position that is free.
func newTerm(lead paxos.Lead, voters txlog.Membership, tip txlog.Chain, adopted []txlog.Value, wallClock time.Time) *term {
	t := &term{lead: lead, voters: voters, end: tip}
	for _, value := range adopted {
		switch {
		case t.reachedNewMembers():
		case len(value.Bytes) == 0:
			t.seal(&txlog.Batch{}, wallClock)
		default:
			t.push(newEntry(t.end.Append(value)))
		}
	}
	t.adopted = t.end.Position
	return t
}

// reachedNewMembers reports whether the next position is for other members to
// choose, who have promised this term nothing.
func (t *term) reachedNewMembers() bool { return t.end.Members.Epoch != t.voters.Epoch }

func (t *term) push(e *Entry) {
	t.flights = append(t.flights, flight{e, paxos.NewTally(t.voters, t.lead.Ballot)})
	t.end = e.Chain
}

func (t *term) seal(b *txlog.Batch, wallClock time.Time) {
	t.push(newEntry(b.Seal(t.end, wallClock.UnixMilli())))
}

// blockedAt returns where the pipeline has a transaction that is open at the tip, or
// something that it cannot follow, or else 0. An entry that is only proposed is no
// reason to abort, so the transaction waits for that position either way.
func (t *term) blockedAt(v *txlog.Validator) txlog.Position {
	ahead := *v
	for _, f := range t.flights {
		if ahead.See(f.Record).Fate != txlog.Open {
			return f.Position
		}
	}
	for i, b := range t.open {
		if b.Blocks(v) {
			return t.end.Position + txlog.Position(i+1)
		}
	}
	return 0
}

// enqueue puts an admitted transaction at the end of the pipeline, and returns its position.
func (t *term) enqueue(tx *txlog.Tx) (txlog.Position, error) {
	if len(t.open) == 0 || !t.open[len(t.open)-1].Add(tx, batchBytes) {
		queued := 0
		for _, b := range t.open {
			queued += b.Size()
		}
		if len(t.open) >= maxQueued || queued >= maxQueuedBytes {
			return 0, wire.Errorf(wire.Overloaded, "the leader at site %s has too many commits waiting", t.lead.Site)
		}
		next := &txlog.Batch{}
		next.Add(tx, batchBytes)
		t.open = append(t.open, next)
	}
	position := t.end.Position + txlog.Position(len(t.open))
	if tx.Posting != nil {
		t.ledger.Take(tx, position)
	}
	return position, nil
}

// canSend reports whether another entry is due, and there is room for it.
func (t *term) canSend(log *decidedLog) bool {
	switch {
	case t.sent >= maxFlights || t.sentBytes >= txlog.MaxTx || !log.hasRoom(t.sent):
		return false
	case t.sent < len(t.flights):
		return true
	case t.reachedNewMembers():
		return false
	case t.end.PendingAt != 0 || len(t.open) > 1:
		return true
	}
	beyond := max(t.sent-eagerFlights, 0)
	return len(t.open) == 1 && t.open[0].Len() > beyond*beyond
}

// sendNext returns the request for votes on the next entry. News of what was
// chosen rides along.
func (t *term) sendNext(wallClock time.Time) *wire.Accept {
	if t.sent == len(t.flights) {
		t.seal(t.nextBatch(), wallClock)
	}
	f := t.flights[t.sent]
	t.sent++
	t.sentBytes += len(f.Value.Bytes)
	t.told = t.chosen
	return &wire.Accept{
		Epoch: t.voters.Epoch, Lead: t.lead, Position: f.Position, Value: f.Value,
		Chosen: t.chosen, Adopted: f.Position <= t.adopted,
	}
}

// nextBatch takes the oldest open batch. With none open, an empty one pads the
// window before a change of sites.
func (t *term) nextBatch() *txlog.Batch {
	if len(t.open) == 0 {
		return &txlog.Batch{}
	}
	batch := t.open[0]
	t.open[0] = nil
	t.open = t.open[1:]
	return batch
}

// willSendSoon reports whether a batch waits only for a flight to land.
func (t *term) willSendSoon() bool { return len(t.open) > 0 && t.sent > 0 }

// notice returns the news of what was chosen, to go alone, or nil if there is none.
func (t *term) notice() *wire.Accept {
	if t.chosen == t.told {
		return nil
	}
	t.told = t.chosen
	return &wire.Accept{Lead: t.lead, Chosen: t.chosen}
}

// votesAt returns the tally of a flight that is out, or nil.
func (t *term) votesAt(p txlog.Position) *paxos.Tally {
	if t.sent == 0 || p < t.flights[0].Position || p > t.flights[t.sent-1].Position {
		return nil
	}
	return t.flights[p-t.flights[0].Position].votes
}

// firstWon returns the entry after the tip if a majority has voted for it, or nil.
func (t *term) firstWon() *Entry {
	if t.sent == 0 || !t.flights[0].votes.Won() {
		return nil
	}
	return t.flights[0].Entry
}

// land takes the first flight out of the pipeline, if it is the entry that was decided.
func (t *term) land(decided *Entry) bool {
	if len(t.flights) == 0 || t.flights[0].Digest != decided.Digest {
		return false
	}
	if t.sent > 0 {
		t.sent--
		t.sentBytes -= len(decided.Value.Bytes)
	}
	t.flights[0] = flight{}
	t.flights = t.flights[1:]
	t.chosen = decided.Position
	return true
}
