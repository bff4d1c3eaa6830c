package txlog

import (
	"errors"
	"slices"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// MaxParts is how many groups a transaction may span.
const MaxParts = 64

// Part is what a transaction across groups has in one of them. Each part has its
// group's own begin position, and all have the same nonce.
//
// A part that gets into the log is its group's yes. It locks what it read and what it
// is to write, until a [Resolve]. The transaction is committed exactly when every
// group has said yes.
type Part struct {
	Manifest Manifest
	// Writes are held back until the resolve. Their increments have no result yet.
	Writes []Write
}

// Fields implements [codec.Message].
func (p *Part) Fields(c *codec.Coder) {
	codec.List(c, 1, (*[]Share)(&p.Manifest))
	codec.List(c, 2, &p.Writes)
}

// Share is one group's place in a transaction across groups.
type Share struct {
	Group Group
	// Begin is where the transaction read this group.
	Begin Position
	// Writes is set unless the transaction only read here.
	Writes bool
	// Yes is the position of the group's part. It is set only once all are known.
	Yes Position
}

// Fields implements [codec.Message].
func (s *Share) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &s.Group)
	codec.Uint(c, 2, &s.Begin)
	codec.Bool(c, 3, &s.Writes)
	codec.Uint(c, 4, &s.Yes)
}

// Manifest lists all of a transaction's groups, in order of name. Each part holds it,
// so whoever finds one can finish the transaction.
type Manifest []Share

// Find returns a group's share.
func (m Manifest) Find(group Group) (Share, bool) {
	if i := slices.IndexFunc(m, func(s Share) bool { return s.Group == group }); i >= 0 {
		return m[i], true
	}
	return Share{}, false
}

// Size is what the manifest counts against [MaxTx].
func (m Manifest) Size() int {
	size := 0
	for _, s := range m {
		size += shareOverhead + len(s.Group)
	}
	return size
}

// Check refuses a manifest that no correct client would send.
func (m Manifest) Check() error {
	if len(m) < 2 || len(m) > MaxParts {
		return errors.New("a transaction across groups has too few or too many")
	}
	for i, s := range m {
		if s.Group == System || len(s.Group) > MaxGroup || i > 0 && s.Group <= m[i-1].Group {
			return errors.New("a transaction's list of groups is malformed")
		}
	}
	return nil
}

// Resolve ends a part. That of a commit carries the part's writes in its own
// transaction, so they are versioned at its position.
type Resolve struct {
	// Part is the id of the part in this group.
	Part ID
	// Proof has the position of every group's yes. It is empty for an abort.
	Proof Manifest
}

// Commits reports whether the transaction is committed.
func (r *Resolve) Commits() bool { return len(r.Proof) > 0 }

// Fields implements [codec.Message].
func (r *Resolve) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &r.Part)
	codec.List(c, 2, (*[]Share)(&r.Proof))
}
