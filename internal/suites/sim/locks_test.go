package sim

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// The model's side of one group's ledger. It compares every pair of reads and writes, and
// uses nothing of package ledger.

// part is what a transaction across groups did in one group.
type part struct {
	tx txlog.Tx
	// yes is its position. resolved and released have none until they happen.
	yes                txlog.Position
	resolved, released milestone
	// proof is empty unless the resolve was a commit's.
	proof txlog.Manifest
	// passed is set once a service has read past its write locks, as it may after an abort.
	passed bool
}

// milestone is a position, with what its proposer can have known of the other groups.
type milestone struct {
	at    txlog.Position
	known prefixes
}

func (p *part) openAt(at txlog.Position) bool {
	return p.yes <= at && (p.resolved.at == 0 || at < p.resolved.at)
}

// tenancy is a slot's contents from a position on: a claim, a part or its proof, or nothing.
type tenancy struct {
	since txlog.Position
	claim *txlog.Tx
	part  *part
}

func (t tenancy) empty() bool { return t.claim == nil && t.part == nil }

func (m *model) slotAt(slot txlog.Slot, at txlog.Position) tenancy {
	for _, t := range slices.Backward(m.slots[slot]) {
		if t.since <= at {
			return t
		}
	}
	return tenancy{}
}

// filled returns the slots that hold anything at a position, in order.
func (m *model) filled(at txlog.Position) (slots []txlog.Slot) {
	for slot := range m.slots {
		if !m.slotAt(slot, at).empty() {
			slots = append(slots, slot)
		}
	}
	slices.Sort(slots)
	return slots
}

func changes(w txlog.Write, reads txlog.ReadSet) bool {
	return slices.ContainsFunc(reads.Ranges, func(r txlog.Range) bool { return r.Contains(w.Key) }) ||
		slices.ContainsFunc(reads.Cells, func(c txlog.Cell) bool { return hits(w, c.Key, c.Attr) })
}

func hits(w txlog.Write, key, attr string) bool {
	return w.Key == key && (w.Attr == attr || w.Kind == txlog.DeleteRow)
}

func addsFreely(w txlog.Write) bool {
	return len(w.Adds) > 0 && !slices.ContainsFunc(w.Adds, func(a txlog.Add) bool { return a.Bounded })
}

// excludes reports whether a transaction has to wait for the part's resolve.
func (p *part) excludes(tx txlog.Tx) bool {
	wanted := tx.Writes
	if tx.Part != nil {
		wanted = tx.Part.Writes
	}
	for _, held := range p.tx.Part.Writes {
		clashes := func(w txlog.Write) bool {
			shared := tx.Part != nil && addsFreely(held) && addsFreely(w)
			return (hits(held, w.Key, w.Attr) || hits(w, held.Key, held.Attr)) && !shared
		}
		if changes(held, tx.Reads) || slices.ContainsFunc(wanted, clashes) {
			return true
		}
	}
	return tx.Drop || slices.ContainsFunc(wanted, func(w txlog.Write) bool { return changes(w, p.tx.Reads) })
}

func (m *model) checkLocks(tx txlog.Tx) error {
	if tx.Resolve != nil {
		return nil // Its part has held the locks.
	}
	for _, slot := range m.filled(m.through) {
		if p := m.slotAt(slot, m.through).part; p != nil && p.resolved.at == 0 && p.excludes(tx) {
			return fmt.Errorf("passes a lock of the part at position %d", p.yes)
		}
	}
	return nil
}

// post follows a transaction's effect on the ledger, and holds its posting to that.
func (m *model) post(tx txlog.Tx, known prefixes) error {
	var posting txlog.Posting
	if tx.Posting != nil {
		posting = *tx.Posting
	}
	now, tenant := milestone{m.through, known}, tenancy{since: m.through}
	var resolved *part
	for _, slot := range posting.Unlock {
		switch old := m.vacate(slot); {
		case old.claim != nil: // Anyone may drop one.
		case old.part == nil || old.part.resolved.at != 0 || tx.Resolve == nil || tx.Resolve.Part != old.part.tx.ID:
			return fmt.Errorf("unlocks slot %d, which holds no claim and no open part that it resolves", slot)
		default:
			resolved = old.part
		}
	}
	for _, slot := range posting.Forget {
		old := m.vacate(slot).part
		if old == nil || old.resolved.at == 0 || !slices.Contains(tx.Release, old.tx.ID) {
			return fmt.Errorf("forgets slot %d, which holds no proof that it releases", slot)
		}
		old.released = now
	}
	switch {
	case tx.Resolve != nil:
		if err := resolved.resolve(tx, now); err != nil {
			return err
		}
		if len(resolved.proof) > 0 {
			tenant.part = resolved
		}
	case tx.Part != nil:
		if m.parts[tx.ID.Nonce] != nil {
			return errors.New("has a second part in one group")
		}
		tenant.part = &part{tx: tx, yes: m.through}
		m.parts[tx.ID.Nonce] = tenant.part
	case tx.Claim != nil:
		tenant.claim = &tx
	}
	if tenant.empty() != (posting.Fill == 0) || !m.slotAt(posting.Fill, m.through).empty() {
		return fmt.Errorf("fills slot %d, which is taken or not what it needs", posting.Fill)
	}
	if !tenant.empty() {
		m.slots[posting.Fill] = append(m.slots[posting.Fill], tenant)
	}
	return nil
}

func (m *model) vacate(slot txlog.Slot) tenancy {
	old := m.slotAt(slot, m.through)
	m.slots[slot] = append(m.slots[slot], tenancy{since: m.through})
	return old
}

// resolve closes a part, which is nil if the resolve found none open.
func (p *part) resolve(tx txlog.Tx, now milestone) error {
	if p == nil {
		return errors.New("resolves no open part")
	}
	p.resolved, p.proof = now, tx.Resolve.Proof
	var want []txlog.Write
	if len(p.proof) > 0 {
		want = p.tx.Part.Writes
	}
	same := func(a, b txlog.Write) bool {
		return a.Kind == b.Kind && a.Key == b.Key && a.Attr == b.Attr && slices.Equal(a.Adds, b.Adds) && (len(a.Adds) > 0 || bytes.Equal(a.Value, b.Value))
	}
	switch {
	case !slices.EqualFunc(tx.Writes, want, same):
		return fmt.Errorf("resolves the part at position %d with other writes than its own", p.yes)
	case p.passed && len(p.proof) > 0:
		return fmt.Errorf("commits the part at position %d, and a service has read past its locks", p.yes)
	}
	return nil
}

// checkUnlocked demands that a page says nothing of a cell that a commit had locked.
func (m *model) checkUnlocked(read *wire.Read, page wire.Page) error {
	covers := func(w txlog.Write) bool {
		if len(read.Attrs) > 0 {
			return slices.ContainsFunc(read.Attrs, func(attr string) bool { return hits(w, read.From.Key, attr) })
		}
		cell := txlog.Cell{Key: w.Key, Attr: w.Attr}
		return cell.Compare(read.From) >= 0 && (page.Next == nil || cell.Compare(*page.Next) < 0)
	}
	for _, slot := range m.filled(page.At) {
		p := m.slotAt(slot, page.At).part
		if read.Locked == wire.PastLocks || p == nil || !p.openAt(page.At) || !slices.ContainsFunc(p.tx.Part.Writes, covers) {
			continue
		}
		if len(p.proof) > 0 {
			return fmt.Errorf("at position %d it reads past a lock of the commit at %d", page.At, p.yes)
		}
		p.passed = true
	}
	return nil
}

// checkSlots compares the first page of a stored ledger with the log.
func (m *model) checkSlots(page wire.Page) error {
	var got []txlog.Slot
	for _, c := range page.Cells {
		slot, err := strconv.Atoi(c.Key)
		if err != nil {
			return err
		}
		got = append(got, txlog.Slot(slot))
	}
	got = slices.Compact(got)
	want := m.filled(page.At)
	if page.Next != nil {
		want = want[:min(len(got), len(want))]
	}
	if page.At > m.through || !slices.Equal(got, want) {
		return fmt.Errorf("at position %d of %d its ledger has the slots %v, and the log says %v", page.At, m.through, got, want)
	}
	return nil
}
