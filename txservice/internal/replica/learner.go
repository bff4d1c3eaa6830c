package replica

import (
	"math"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Bounds on the proposals that a learner holds. They are several WAN round trips
// of a busy leader, so that a site that catches up finds the live stream waiting
// where the fetched log ends.
const (
	maxProposals     = 1024
	maxProposalBytes = 24 << 20
)

// learner holds the latest value heard for each position beyond the tip, whether
// or not the site voted for it, and knows which of them are chosen.
type learner struct {
	proposals map[txlog.Position]proposal
	bytes     int
	// Each value proposed at chosenBallot up to chosenThrough was chosen.
	chosenBallot  paxos.Ballot
	chosenThrough txlog.Position
}

type proposal struct {
	value txlog.Value
	// entry is value decoded, if that has been done.
	entry  *txlog.Entry
	ballot paxos.Ballot
	// announced is set if the value is known to be chosen, whatever its ballot.
	announced bool
}

// after returns the proposal as the entry that follows a prefix.
func (p *proposal) after(prefix txlog.Chain) *Entry {
	if p.entry == nil {
		return newEntry(prefix.Append(p.value))
	}
	return newEntry(prefix.AppendDecoded(p.value, *p.entry))
}

// hearProposal keeps a proposal, unless a better one is known at its position.
func (l *learner) hearProposal(p txlog.Position, heard proposal) {
	if old, known := l.proposals[p]; !known || !old.announced && !heard.ballot.Less(old.ballot) {
		l.keep(p, heard)
	}
}

// hearAnnouncement marks the value with a hash as chosen, if it was sent along or
// heard before.
func (l *learner) hearAnnouncement(p txlog.Position, hash txlog.Hash, sent txlog.Value) {
	for _, heard := range []proposal{{value: sent}, l.proposals[p]} {
		if len(heard.value.Bytes) > 0 && heard.value.Hash == hash {
			l.keep(p, proposal{value: heard.value, entry: heard.entry, announced: true})
		}
	}
}

// hearChosen takes in a leader's word of how far its proposals were chosen.
func (l *learner) hearChosen(ballot paxos.Ballot, through txlog.Position) {
	if l.chosenBallot.Less(ballot) || l.chosenBallot == ballot && through > l.chosenThrough {
		l.chosenBallot, l.chosenThrough = ballot, through
	}
}

// chosenAt returns the proposal at a position, if it is known to be chosen.
func (l *learner) chosenAt(p txlog.Position) (proposal, bool) {
	heard, known := l.proposals[p]
	return heard, known && (heard.announced || heard.ballot == l.chosenBallot && p <= l.chosenThrough)
}

// keep stores a proposal, at the cost of the lowest if there are too many.
func (l *learner) keep(p txlog.Position, heard proposal) {
	if l.proposals == nil {
		l.proposals = map[txlog.Position]proposal{}
	}
	l.drop(p)
	l.proposals[p] = heard
	l.bytes += len(heard.value.Bytes)
	for len(l.proposals) > maxProposals || l.bytes > maxProposalBytes {
		lowest := txlog.Position(math.MaxUint64)
		for p := range l.proposals {
			lowest = min(lowest, p)
		}
		l.drop(lowest)
	}
}

func (l *learner) drop(p txlog.Position) {
	l.bytes -= len(l.proposals[p].value.Bytes)
	delete(l.proposals, p)
}

func (l *learner) dropThrough(last txlog.Position) {
	for p := range l.proposals {
		if p <= last {
			l.drop(p)
		}
	}
}

// shrink frees the map of a learner that holds nothing, as most groups are idle.
func (l *learner) shrink() {
	if len(l.proposals) == 0 {
		l.proposals = nil
	}
}
