// Package paxos holds the rules by which sites choose one value per position: the
// paper's Algorithms 1 and 2, corrected, and range promises for a leader. It is
// pure: no sockets, clocks, goroutines or randomness.
//
// A proposer first asks each site's [Acceptor] to promise a [Ballot], and so to refuse
// lower ones. The promises report earlier votes, from which a [Tally] works out what
// may be proposed. The proposer then asks for votes, and a value is chosen once a
// majority has voted for it at one ballot. A leader gets one promise for all later
// positions, and so needs only the second step for each.
//
// Invariants:
//
//   - An acceptor never votes below a ballot that it has promised, nor for two
//     values at one ballot and position.
//   - A proposer offers a value of its own only if the promises show that no other
//     can have been chosen. So at most one value is ever chosen at a position.
//   - An acceptor forgets the votes at or below its floor and grants nothing there.
//     A proposer learns those positions from the log instead.
//
// The caller must make an acceptor's state durable before it sends the answer.
package paxos

import (
	"cmp"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// Ballot orders the attempts to choose a value. No two values share a ballot
// at one position: each attempt draws its own id, and the zero ballot goes to
// the first value that the position's granter votes for.
type Ballot struct {
	Round   uint64
	Attempt uint64 // random
}

// Compare orders ballots by round, then attempt.
func (b Ballot) Compare(other Ballot) int {
	return cmp.Or(cmp.Compare(b.Round, other.Round), cmp.Compare(b.Attempt, other.Attempt))
}

// Less reports whether b is below other.
func (b Ballot) Less(other Ballot) bool { return b.Compare(other) < 0 }

// Max returns the higher of two ballots.
func (b Ballot) Max(other Ballot) Ballot {
	if b.Less(other) {
		return other
	}
	return b
}

// Next returns a ballot above b for the given attempt.
func (b Ballot) Next(attempt uint64) Ballot { return Ballot{b.Round + 1, attempt} }

// Fields implements [codec.Message].
func (b *Ballot) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &b.Round)
	codec.Uint(c, 2, &b.Attempt)
}

// Lead is a ballot for all later positions, and the service that asked for it.
// It tells others where to send commits, and tells nobody that they lead.
type Lead struct {
	Ballot  Ballot
	Site    string
	Address string
}

// Fields implements [codec.Message].
func (l *Lead) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &l.Ballot)
	codec.Bytes(c, 2, &l.Site)
	codec.Bytes(c, 3, &l.Address)
}
