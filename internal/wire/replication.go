package wire

import (
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// InlineBytes is how much of values or entries a message carries unasked, to
// save the round trip that would fetch them.
const InlineBytes = 16 << 10

// Prepare asks for a promise. The reply has an Answer, with the small ones
// among the voted Values, or the first Entries if the position is decided.
type Prepare struct {
	Epoch txlog.Epoch
	// Lead holds the ballot. Its site is set only in a leader's messages.
	Lead paxos.Lead
	// Position is 0 when a leader asks for all positions.
	Position txlog.Position
	// Alone is set by the survivor of two sites while it rebuilds the other.
	Alone bool
	// Supports is the newest level of a proposer for one position.
	Supports Level
}

// Fields implements [codec.Message].
func (p *Prepare) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &p.Epoch)
	codec.Struct(c, 2, &p.Lead)
	codec.Uint(c, 3, &p.Position)
	codec.Bool(c, 4, &p.Alone)
	codec.Uint(c, 5, &p.Supports)
}

// Accept asks for a vote. The reply has an Answer, with the first Entries if
// the position is decided.
type Accept struct {
	Epoch txlog.Epoch
	// Lead holds the ballot. Its site is set only in a leader's messages.
	Lead     paxos.Lead
	Position txlog.Position
	Value    txlog.Value
	// Chosen says that each value proposed at this ballot up to this position
	// was chosen.
	Chosen txlog.Position
	// Adopted marks a value that may have been chosen already. It is voted for
	// even if it is malformed, since the position can take no other.
	Adopted bool
	// Supports is the newest level of a proposer that is no leader.
	Supports Level
}

// Notice reports whether the message only brings Chosen, and asks for no vote.
func (a *Accept) Notice() bool { return a.Position == 0 }

// Fields implements [codec.Message].
func (a *Accept) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &a.Epoch)
	codec.Struct(c, 2, &a.Lead)
	codec.Uint(c, 3, &a.Position)
	codec.Struct(c, 4, &a.Value)
	codec.Uint(c, 5, &a.Chosen)
	codec.Bool(c, 6, &a.Adopted)
	codec.Uint(c, 7, &a.Supports)
}

// Learn is the paper's APPLY: it names the value chosen at a position.
type Learn struct {
	Position txlog.Position
	Hash     txlog.Hash
	// Value is left out if it is large; most sites have it from the Accept.
	Value txlog.Value
}

// Fields implements [codec.Message].
func (l *Learn) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &l.Position)
	codec.Array(c, 2, l.Hash[:])
	codec.Struct(c, 3, &l.Value)
}

// Fetch asks for a value that the site voted for. The reply's Values hold it,
// or nothing if the site has moved on.
type Fetch struct {
	Position txlog.Position
	Hash     txlog.Hash
}

// Fields implements [codec.Message].
func (f *Fetch) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &f.Position)
	codec.Array(c, 2, f.Hash[:])
}

// Log asks for the decided Entries from a position on, as far as the site has
// them. The error is TooOld if the site has collected the first.
type Log struct {
	From txlog.Position
	// Bytes limits the reply, which may hold a single larger entry.
	Bytes int
}

// Fields implements [codec.Message].
func (l *Log) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &l.From)
	codec.Int(c, 2, &l.Bytes)
}

// Progress asks for the site's Standing in a group, read from its store.
type Progress struct {
	// Want is a decided position that the site should catch up to.
	Want txlog.Position
	// Chain also asks for the Chain that the site has applied.
	Chain bool
}

// Fields implements [codec.Message].
func (p *Progress) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &p.Want)
	codec.Bool(c, 2, &p.Chain)
}

// Standing is how far a site has got in one group.
type Standing struct {
	Voter txlog.Voter
	// Highest is the highest position that the site has voted on or decided.
	Highest txlog.Position
	// Floor is the prefix that the site holds durably.
	Floor txlog.Position
	// Collected is the lowest position that the site can read at. Its log
	// starts just above.
	Collected txlog.Position
	// Decided is the prefix that the answering service can send.
	Decided txlog.Position
	// Leader is set if the service has just heard that leader propose.
	Leader *paxos.Lead
}

// Fields implements [codec.Message].
func (s *Standing) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &s.Voter)
	codec.Uint(c, 2, &s.Highest)
	codec.Uint(c, 3, &s.Floor)
	codec.Uint(c, 4, &s.Collected)
	codec.Uint(c, 5, &s.Decided)
	codec.Optional(c, 6, &s.Leader)
}
