package admin

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// factKind is what a log says of a transaction across groups.
type factKind uint8

const (
	saidYes factKind = iota
	resolvedCommit
	resolvedAbort
	// citedYes is a proof's word, in any log, that the fact's group said yes.
	citedYes
)

// fact is one thing that is said of a transaction in one group.
type fact struct {
	// id is the transaction's in the group, and has the nonce.
	id    txlog.ID
	kind  factKind
	group txlog.Group
	at    txlog.Position
	// manifest is a hash of the list of groups, and parts its length. An abort has neither.
	manifest uint64
	parts    int
}

var factFormat = sortFormat[fact]{
	what: "the transactions across groups",
	compare: func(a, b *fact) int {
		if order := bytes.Compare(a.id.Nonce[:], b.id.Nonce[:]); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.group, b.group), cmp.Compare(a.at, b.at), cmp.Compare(a.manifest, b.manifest))
	},
	size: func(f *fact) int { return len(f.group) },
	fields: func(f *fact, c *codec.Coder) {
		codec.Struct(c, 1, &f.id)
		codec.Uint(c, 2, &f.kind)
		codec.Bytes(c, 3, &f.group)
		codec.Uint(c, 4, &f.at)
		codec.Uint(c, 5, &f.manifest)
		codec.Int(c, 6, &f.parts)
	},
}

func (f *fact) String() string {
	return fmt.Sprintf("group %s at position %d", GroupName(f.group), f.at)
}

// nonceCheck finds out whether the logs agree on each transaction that spans groups.
// The groups are read at different times and have lost different parts of their logs, so
// only a contradiction is a fault. It is safe for concurrent use, and a log may be added
// again.
type nonceCheck struct {
	mu    sync.Mutex
	facts sorter[fact]
	// covered has the positions that were read of each group.
	covered map[txlog.Group][2]txlog.Position
}

func newNonceCheck(memory int) *nonceCheck {
	return &nonceCheck{facts: sorter[fact]{format: &factFormat, memory: memory}, covered: map[txlog.Group][2]txlog.Position{}}
}

func (n *nonceCheck) close() { n.facts.close() }

func (n *nonceCheck) addEntry(group txlog.Group, e *LogEntry) error {
	var facts []*fact
	for i := range e.Entry.Txs {
		switch tx := &e.Entry.Txs[i]; {
		case tx.Part != nil:
			facts = append(facts, yesFact(group, tx.ID, e.Position, tx.Part.Manifest))
		case tx.Resolve != nil && tx.Resolve.Commits():
			facts = append(facts, commitFacts(group, e.Position, tx.Resolve)...)
		case tx.Resolve != nil:
			facts = append(facts, &fact{id: tx.Resolve.Part, kind: resolvedAbort, group: group, at: e.Position})
		}
	}
	return n.add(facts...)
}

func yesFact(group txlog.Group, id txlog.ID, at txlog.Position, m txlog.Manifest) *fact {
	return &fact{id, saidYes, group, at, hashManifest(m), len(m)}
}

func commitFacts(group txlog.Group, at txlog.Position, r *txlog.Resolve) []*fact {
	hash := hashManifest(r.Proof)
	facts := []*fact{{r.Part, resolvedCommit, group, at, hash, len(r.Proof)}}
	for _, s := range r.Proof {
		facts = append(facts, &fact{txlog.ID{Begin: s.Begin, Nonce: r.Part.Nonce}, citedYes, s.Group, s.Yes, hash, len(r.Proof)})
	}
	return facts
}

// hashManifest leaves out the positions that make a manifest a proof.
func hashManifest(m txlog.Manifest) uint64 {
	bare := txlog.Part{Manifest: slices.Clone(m)}
	for i := range bare.Manifest {
		bare.Manifest[i].Yes = 0
	}
	return sumOf(codec.Marshal(&bare))
}

func (n *nonceCheck) add(facts ...*fact) error {
	if len(facts) == 0 {
		return nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, f := range facts {
		n.facts.add(f)
	}
	return n.facts.spillIfFull()
}

// cover notes that all of a group's entries from first to last were added.
func (n *nonceCheck) cover(group txlog.Group, first, last txlog.Position) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.covered[group] = [2]txlog.Position{first, last}
}

// finish returns the first few faults, once all groups have been added.
func (n *nonceCheck) finish(ctx context.Context) (faults []string, err error) {
	if err := n.facts.rewind(); err != nil {
		return nil, err
	}
	next, err := n.facts.next()
	for next != nil && err == nil && len(faults) < maxFaults {
		var facts []*fact
		for nonce := next.id.Nonce; next != nil && next.id.Nonce == nonce; next, err = n.facts.next() {
			facts = append(facts, next)
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			break
		}
		if fault := n.contradiction(facts); fault != "" {
			faults = append(faults, fmt.Sprintf("transaction %s of group %s %s", facts[0].id.Text(facts[0].group), GroupName(facts[0].group), fault))
		}
	}
	return faults, err
}

// contradiction judges all the facts of one nonce, which are in order.
func (n *nonceCheck) contradiction(facts []*fact) string {
	var listed, commit, abort *fact
	yeses := map[txlog.Group]*fact{}
	for _, f := range facts {
		if f.kind == resolvedAbort {
			abort = f
			continue
		}
		if listed = cmp.Or(listed, f); f.manifest != listed.manifest {
			return fmt.Sprintf("has one list of groups in %v, and another in %v", listed, f)
		}
		yes, span := yeses[f.group], n.covered[f.group]
		switch {
		case f.kind == resolvedCommit:
			commit = f
		case yes != nil && yes.at != f.at:
			return fmt.Sprintf("has its part in %v, and by another part or a proof at %d", yes, f.at)
		case yes == nil && f.kind == citedYes && span[0] <= f.at && f.at <= span[1]:
			return fmt.Sprintf("was committed in %v, by a part in %v that is not there", commit, f)
		case yes == nil:
			yeses[f.group] = f
		}
	}
	switch {
	case abort != nil && commit != nil:
		return fmt.Sprintf("was committed in %v, and aborted in %v", commit, abort)
	case abort != nil && listed != nil && len(yeses) >= listed.parts:
		return fmt.Sprintf("was aborted in %v, though all its groups said yes", abort)
	}
	return ""
}
