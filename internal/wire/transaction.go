package wire

import (
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Begin asks for a position to read at. The reply has its Chain.
type Begin struct {
	// Min is a position that the client knows to be decided.
	Min txlog.Position
	// Confirm asks for a position that includes every commit so far.
	Confirm bool
	// Peek leaves a group uncreated if it is new. Its chain is then the zero one, which
	// has no members. The first release's clients would propose after that, and so do
	// not peek.
	Peek bool
	// Genesis asks for the chain at position 0, for a proposer that peeked.
	Genesis bool
}

// Fields implements [codec.Message].
func (b *Begin) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &b.Min)
	codec.Bool(c, 2, &b.Confirm)
	codec.Bool(c, 3, &b.Peek)
	codec.Bool(c, 4, &b.Genesis)
}

// Read asks for attributes of one row, or with no Attrs for the cells of a
// range. The reply has a Page.
type Read struct {
	At txlog.Position
	// OrLater lets the service read at its newest position from At on.
	OrLater bool
	// From is the row whose Attrs are wanted, or the first cell of the range.
	From txlog.Cell
	// Attrs are sorted and distinct.
	Attrs []string
	// To ends the range and is not part of it. Empty means no end.
	To string
	// Rows limits the page; 0 leaves that to the service.
	Rows int
	// Hold asks the site to put off collection, for the sake of a long copy.
	Hold bool
	// Probe asks the service to fail unless its store also takes a write now.
	Probe bool
	// Locked says what to do about a cell that is write-locked at the position.
	Locked OnLock
	// Ledger reads the group's ledger in place of its data, past any locks.
	Ledger bool
}

// OnLock is how a [Read] treats a write lock. The first two wait for the resolve, and
// read as usual after an abort.
type OnLock uint8

const (
	// FailOnCommit is what the first release's clients get. The error is TooOld, unless
	// the service may pick a later position.
	FailOnCommit OnLock = iota
	// MoveOnCommit gives a Waiting reply with no cells. Its Page.At is the position to
	// try next, which is the same if the lock is still there.
	MoveOnCommit
	// PastLocks is for copies of a site's state.
	PastLocks
	// ReportLock is MoveOnCommit with no wait, for a reader whom the holder may be waiting for.
	ReportLock
)

// Fields implements [codec.Message].
func (r *Read) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &r.At)
	codec.Bool(c, 2, &r.OrLater)
	codec.Struct(c, 3, &r.From)
	codec.Strings(c, 4, &r.Attrs)
	codec.Bytes(c, 5, &r.To)
	codec.Int(c, 6, &r.Rows)
	codec.Bool(c, 7, &r.Hold)
	codec.Bool(c, 8, &r.Probe)
	codec.Uint(c, 9, &r.Locked)
	codec.Bool(c, 10, &r.Ledger)
}

// Page is part of the answer to a [Read]. It may be empty and not the last.
type Page struct {
	At    txlog.Position
	Cells []Cell
	// Next is the first cell still to be read, or nil at the end.
	Next *txlog.Cell
}

// Fields implements [codec.Message].
func (p *Page) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &p.At)
	codec.List(c, 2, &p.Cells)
	codec.Optional(c, 3, &p.Next)
}

// Cell is an attribute with its value.
type Cell struct {
	Key, Attr string
	Value     []byte
}

// Fields implements [codec.Message].
func (v *Cell) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &v.Key)
	codec.Bytes(c, 2, &v.Attr)
	codec.Bytes(c, 3, &v.Value)
}

// Check asks whether what was read at one position still holds at a later,
// decided one. The reply's Verdict is Open if it does. A write lock at that position
// counts as a write.
type Check struct {
	Reads       txlog.ReadSet
	At, Through txlog.Position
}

// Fields implements [codec.Message].
func (k *Check) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &k.Reads)
	codec.Uint(c, 2, &k.At)
	codec.Uint(c, 3, &k.Through)
}

// Commit hands a transaction to the group's leader, through any service. The
// reply has a final Verdict, or if Forwarded perhaps only another Lead, or Waiting.
type Commit struct {
	Tx txlog.Tx
	// Forwarded marks a commit that a service passes on. It goes no further.
	Forwarded bool
	// Through is a position up to which the forwarder found Tx open.
	Through txlog.Position
	// Lost lists the sites that the client cannot reach, which spares the
	// service a timeout of its own if the leader is among them.
	Lost []string
	// Leaderless has the service propose by plain Paxos if the group has no leader,
	// rather than bring one in.
	Leaderless bool
}

// Fields implements [codec.Message].
func (m *Commit) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &m.Tx)
	codec.Bool(c, 2, &m.Forwarded)
	codec.Uint(c, 3, &m.Through)
	codec.Strings(c, 4, &m.Lost)
	codec.Bool(c, 5, &m.Leaderless)
}

// Outcome settles a transaction, fencing it if it is still open. The reply has
// a final Verdict.
type Outcome struct{ ID txlog.ID }

// Fields implements [codec.Message].
func (o *Outcome) Fields(c *codec.Coder) { codec.Struct(c, 1, &o.ID) }
