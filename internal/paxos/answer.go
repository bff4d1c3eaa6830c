package paxos

import (
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Result says whether an acceptor gave its promise or vote, or why not.
type Result uint8

const (
	// Granted means that the acceptor did as asked. It is not zero, so that an
	// empty answer grants nothing.
	Granted Result = iota + 1
	// Outbid means that it promised a higher ballot, or gave this one to
	// another value.
	Outbid
	// Decided means that the position is at or below its floor.
	Decided
	// Full means that its ring cannot take the position until its floor rises.
	Full
	// Stranger means that it is not in the named membership, or that the
	// position has another.
	Stranger
)

// Answer is an acceptor's reply to a prepare or an accept.
type Answer struct {
	Result Result
	Voter  txlog.Voter
	// Ballot is the one that was asked for.
	Ballot Ballot
	// Highest is the highest ballot promised at the positions asked for.
	Highest Ballot
	// Floor is a position up to which the site knows the decided log. The
	// answer says nothing of votes there. With Decided it may be the service's
	// tip, which need not be durable yet.
	Floor txlog.Position
	// Lead is the site's range promise.
	Lead Lead
	// Votes are a promise's last votes.
	Votes []Vote
}

// Fields implements [codec.Message].
func (a *Answer) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &a.Result)
	codec.Struct(c, 2, &a.Voter)
	codec.Struct(c, 3, &a.Ballot)
	codec.Struct(c, 4, &a.Highest)
	codec.Uint(c, 5, &a.Floor)
	codec.Struct(c, 6, &a.Lead)
	codec.List(c, 7, &a.Votes)
}

// Vote is an acceptor's vote for a value, which it keeps beside the vote.
type Vote struct {
	Position txlog.Position
	Ballot   Ballot
	Hash     txlog.Hash
	Size     int
}

// VoteFor returns the vote that a proposer asks for.
func VoteFor(p txlog.Position, b Ballot, v txlog.Value) Vote { return Vote{p, b, v.Hash, len(v.Bytes)} }

// Fields implements [codec.Message].
func (v *Vote) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &v.Position)
	codec.Struct(c, 2, &v.Ballot)
	codec.Array(c, 3, v.Hash[:])
	codec.Int(c, 4, &v.Size)
}
