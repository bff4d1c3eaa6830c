package model

import (
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// violation is a broken rule. It is thrown as a panic, as a broken invariant is.
type violation string

func violated(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

// ledger sees every vote, and so knows the log before any replica does.
type ledger struct {
	// log is the gap-free chosen log. Its first element stands for the prefix that
	// the run began with, and has no record.
	log     []replica.Entry
	choices map[txlog.Position]*choice
	// alone holds the ballots at which the survivor of two sites decides by itself.
	alone []paxos.Ballot

	writtenAt   map[string]txlog.Position
	committedAt map[txlog.ID]txlog.Position
}

// choice is the voting at one position.
type choice struct {
	votes []castVote
	// value is empty until it is chosen, and ballot is the lowest that chose it.
	value  txlog.Value
	ballot paxos.Ballot
}

type castVote struct {
	voter  txlog.Voter
	ballot paxos.Ballot
	hash   txlog.Hash
}

func newLedger(start txlog.Chain) *ledger {
	return &ledger{
		log:         []replica.Entry{{Chain: start}},
		choices:     map[txlog.Position]*choice{},
		writtenAt:   map[string]txlog.Position{},
		committedAt: map[txlog.ID]txlog.Position{},
	}
}

func (l *ledger) end() *txlog.Chain { return &l.log[len(l.log)-1].Chain }

func (l *ledger) at(p txlog.Position) *replica.Entry { return &l.log[p-l.log[0].Chain.Position] }

// membersAt is for a position with a vote, which lies within a window of the log.
func (l *ledger) membersAt(p txlog.Position) txlog.Membership {
	return l.at(min(p-1, l.end().Position)).Chain.MembersAt(p)
}

// recordVote takes in a vote that an acceptor has granted.
func (l *ledger) recordVote(voter txlog.Voter, p txlog.Position, ballot paxos.Ballot, value txlog.Value) {
	c, members := l.choices[p], l.membersAt(p)
	if c == nil {
		c = &choice{}
		l.choices[p] = c
	}
	vote := castVote{voter, ballot, value.Hash}
	if !members.Has(voter) {
		violated("site %s votes at position %d, of which it is no member", voter.Site, p)
	}
	if slices.Contains(c.votes, vote) {
		return
	}
	c.votes = append(c.votes, vote)
	if l.hasMajority(p, ballot, value.Hash) {
		c.choose(p, ballot, value)
	}
	c.checkLaterVotes(p)
	l.extend()
}

func (l *ledger) hasMajority(p txlog.Position, ballot paxos.Ballot, hash txlog.Hash) bool {
	votes := 0
	for _, v := range l.choices[p].votes {
		if v.ballot == ballot && v.hash == hash {
			votes++
		}
	}
	return votes >= l.membersAt(p).Majority() || votes == 1 && slices.Contains(l.alone, ballot)
}

func (c *choice) chosen() bool { return c != nil && c.value.Bytes != nil }

func (c *choice) choose(p txlog.Position, ballot paxos.Ballot, value txlog.Value) {
	if c.chosen() && c.value.Hash != value.Hash {
		violated("two values are chosen at position %d", p)
	}
	if !c.chosen() || ballot.Less(c.ballot) {
		c.value, c.ballot = value, ballot
	}
}

// checkLaterVotes finds a second value at its first vote, which few runs would
// carry on to a majority.
func (c *choice) checkLaterVotes(p txlog.Position) {
	for _, v := range c.votes {
		if c.chosen() && !v.ballot.Less(c.ballot) && v.hash != c.value.Hash {
			violated("ballot %v has a vote at position %d against the value that ballot %v chose", v.ballot, p, c.ballot)
		}
	}
}

func (l *ledger) extend() {
	for l.choices[l.end().Position+1].chosen() {
		chain, record := l.end().Append(l.choices[l.end().Position+1].value)
		l.log = append(l.log, replica.Entry{Record: record, Chain: chain})
		for i := range record.Entry.Txs {
			l.serialize(&record.Entry.Txs[i], record.Position)
		}
	}
}

// serialize shares no code with the product's conflict rule. The model's
// transactions read and write one attribute of a row, so a key names a cell.
func (l *ledger) serialize(tx *txlog.Tx, p txlog.Position) {
	if first, twice := l.committedAt[tx.ID]; twice {
		violated("a transaction commits at position %d and again at %d", first, p)
	}
	l.committedAt[tx.ID] = p
	if key, stale := l.staleRead(tx); stale {
		violated("a transaction at position %d read %q at %d, which %d has written", p, key, tx.ID.Begin, l.writtenAt[key])
	}
	for _, w := range tx.Writes {
		l.writtenAt[w.Key] = p
	}
}

// staleRead returns a key that has been written since a transaction read it.
func (l *ledger) staleRead(tx *txlog.Tx) (key string, found bool) {
	for _, cell := range tx.Reads.Cells {
		if l.writtenAt[cell.Key] > tx.ID.Begin {
			return cell.Key, true
		}
	}
	return "", false
}

// checkDecided takes in a prefix that a replica holds to be decided.
func (l *ledger) checkDecided(p txlog.Position, digest txlog.Hash) {
	if p > l.end().Position {
		violated("a replica has decided position %d, and the chosen log ends at %d", p, l.end().Position)
	}
	if digest != l.at(p).Chain.Digest {
		violated("a replica's log differs from the chosen one at or before position %d", p)
	}
}

// checkWon takes in the entries that a leader has decided by counting votes. A wrong
// count would seldom show otherwise, since the missing vote is usually on its way.
func (l *ledger) checkWon(ballot paxos.Ballot, decided []*replica.Entry) {
	for _, e := range decided {
		if !l.hasMajority(e.Position, ballot, e.Value.Hash) {
			violated("a leader has decided position %d without a majority at its ballot", e.Position)
		}
	}
}

// checkVerdict takes in what a client is told.
func (l *ledger) checkVerdict(tx *txlog.Tx, verdict txlog.Verdict) {
	p, committed := l.committedAt[tx.ID]
	_, stale := l.staleRead(tx)
	switch {
	case verdict.Fate == txlog.Committed && p != verdict.Position:
		violated("a client is told of a commit at position %d that is not there", verdict.Position)
	case verdict.Fate != txlog.Committed && (committed || !stale):
		violated("a client is told of an abort that the log does not bear out")
	}
}
