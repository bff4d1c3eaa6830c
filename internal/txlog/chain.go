package txlog

import (
	"crypto/sha256"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// Chain is all that a gap-free log prefix says about the positions after it.
type Chain struct {
	// Position is the last position of the prefix.
	Position Position
	// Digest covers every value in the prefix, void ones too.
	Digest Hash
	// Granter may grant ballot 0 at Position+1. It is zero if nobody may.
	Granter Voter
	// Horizon is the lowest position that a transaction may still read at.
	Horizon Position
	// Written is the last position that changed any data, or the ledger.
	Written Position
	// Writes counts the writes in the prefix.
	Writes uint64
	// Members choose the value at Position+1.
	Members Membership
	// Pending takes over at PendingAt, unless that is 0.
	Pending   Membership
	PendingAt Position
	// Ledger counts the locks, claims and proofs at the end of the prefix.
	Ledger Balance
	// DroppedAt is the position of the last drop. Nothing that was written up to there
	// is the group's data any more.
	DroppedAt Position
	// Vacant is set if Written is not 0, yet no data was written since the last drop.
	Vacant bool
	// Churn counts what else has left old versions to collect: changes of the ledger's slots,
	// and drops. They are not among Writes, which the first release's verify adds up.
	Churn uint64
}

// Exists reports whether users see the group: it has been written, and not dropped since.
func (ch *Chain) Exists() bool { return ch.Written != 0 && !ch.Vacant }

// Fields implements [codec.Message].
func (ch *Chain) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &ch.Position)
	codec.Array(c, 2, ch.Digest[:])
	codec.Struct(c, 3, &ch.Granter)
	codec.Uint(c, 4, &ch.Horizon)
	codec.Uint(c, 5, &ch.Written)
	codec.Struct(c, 6, &ch.Members)
	codec.Struct(c, 7, &ch.Pending)
	codec.Uint(c, 8, &ch.PendingAt)
	codec.Uint(c, 9, &ch.Writes)
	codec.Struct(c, 10, &ch.Ledger)
	codec.Uint(c, 11, &ch.DroppedAt)
	codec.Bool(c, 12, &ch.Vacant)
	codec.Uint(c, 13, &ch.Churn)
}

// Genesis returns the chain of a group's empty log.
func Genesis(group Group, first Membership) Chain {
	return Chain{Digest: sha256.Sum256(append(codec.Marshal(&first), group...)), Members: first}
}

// MembersAt returns the membership of a position in the [Window] after the
// prefix.
func (ch *Chain) MembersAt(p Position) Membership {
	if ch.PendingAt != 0 && p >= ch.PendingAt {
		return ch.Pending
	}
	return ch.Members
}

// Append returns the chain with v at the next position, and v's record there.
func (ch Chain) Append(v Value) (Chain, *Record) { return ch.AppendDecoded(v, v.Entry()) }

// AppendDecoded is [Chain.Append] for a caller that has v's entry at hand.
func (ch Chain) AppendDecoded(v Value, e Entry) (Chain, *Record) {
	void := e.Prev != ch.Digest
	ch.Position++
	ch.Digest = Extend(ch.Digest, v.Hash)
	ch.Granter = Voter{}
	if !void {
		ch.Granter = e.Granter
		for i := range e.Txs {
			ch.take(&e.Txs[i])
		}
	}
	if ch.PendingAt == ch.Position+1 {
		ch.Members = ch.Pending
		ch.Pending = Membership{}
		ch.PendingAt = 0
	}
	return ch, newRecord(ch.Position, Logged{Value: v, Void: void, Digest: ch.Digest, Writes: ch.Writes, Churn: ch.Churn}, e)
}

func (ch *Chain) take(tx *Tx) {
	if tx.Posting != nil {
		ch.Ledger.take(tx, ch.Position)
		ch.Vacant = !ch.Exists()
		// A reader that confirms must look at a new lock, as at a write.
		ch.Written = ch.Position
	}
	if len(tx.Writes) > 0 {
		ch.Vacant = false
		ch.Written = ch.Position
		ch.Writes += uint64(len(tx.Writes))
	}
	if tx.Drop {
		ch.DroppedAt = ch.Position
		ch.Horizon = ch.Position
		ch.Vacant = true
		ch.Written = ch.Position
	}
	ch.Churn += tx.Churn()
	ch.Horizon = max(ch.Horizon, tx.Horizon)
	// One change at a time; a later one is proposed again.
	if tx.Sites != nil && ch.PendingAt == 0 && tx.Sites.Epoch > ch.Members.Epoch {
		ch.Pending, ch.PendingAt = *tx.Sites, ch.Position+Window
	}
}

// Extend returns the digest of a prefix followed by one more value.
func Extend(prefix, value Hash) Hash {
	var both [2 * sha256.Size]byte
	copy(both[:], prefix[:])
	copy(both[sha256.Size:], value[:])
	return sha256.Sum256(both[:])
}

// Logged is a decided value as a site's log stores it.
type Logged struct {
	Value Value
	// Void marks an entry that was validated against another prefix than the
	// one that was decided. It has no effect.
	Void bool
	// Digest covers the log up to and including this value.
	Digest Hash
	// Writes counts the writes in the log up to and including this value.
	Writes uint64
	// Churn is as in [Chain].
	Churn uint64
}

// Fields implements [codec.Message].
func (l *Logged) Fields(c *codec.Coder) {
	l.Value.Fields(c)
	codec.Bool(c, 2, &l.Void)
	codec.Array(c, 3, l.Digest[:])
	codec.Uint(c, 4, &l.Writes)
	codec.Uint(c, 5, &l.Churn)
}

// At decodes the value that the log holds at p.
func (l Logged) At(p Position) *Record { return newRecord(p, l, l.Value.Entry()) }

// Record is a decoded entry at its position. It is immutable.
type Record struct {
	Position Position
	Logged
	// Entry has no transactions if the record is void.
	Entry  Entry
	filter filter
	// sketches has one for each transaction.
	sketches []sketch
}

func newRecord(p Position, l Logged, e Entry) *Record {
	if l.Void {
		e.Txs = nil
	}
	r := &Record{Position: p, Logged: l, Entry: e, filter: newFilter(e.Txs), sketches: make([]sketch, len(e.Txs))}
	for i := range e.Txs {
		r.sketches[i] = sketchOf(&e.Txs[i])
	}
	return r
}
