package admin

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// ledgerCheck replays a group's ledger, and finds out whether the log kept to it. Of
// package ledger it takes only the stored form. The services bound a ledger's size.
type ledgerCheck struct {
	group *groupCheck
	// start is where the replay began, with the ledger that a site had stored.
	start txlog.Position
	rows  map[txlog.Slot]*ledger.Row
	// locks has what each open part holds.
	locks map[txlog.Slot]*access
}

// startLedger loads the ledger from before the retained log, and compares it between the
// sites that reach back so far. It returns nil if the check cannot go on.
func (c *groupCheck) startLedger(ctx context.Context) (*ledgerCheck, error) {
	l := &ledgerCheck{group: c, rows: map[txlog.Slot]*ledger.Row{}, locks: map[txlog.Slot]*access{}}
	if c.report.First == 1 || c.chain.Ledger.ChangedAt == 0 {
		return l, nil
	}
	// Nothing can be read below a drop.
	l.start = max(c.report.First-1, c.chain.DroppedAt)
	var source string
	for _, r := range c.live() {
		if r.collected > l.start {
			continue
		}
		switch rows := c.storedLedger(ctx, r, l.start); {
		case rows == nil:
		case source == "":
			source, l.rows = r.name, rows
		default:
			c.compareLedgers(r, l.start, rows, l.rows, "site "+source+" holds")
		}
	}
	if source == "" {
		for _, r := range c.live() {
			r.err = fmt.Errorf("no site that answers has the ledger of position %d", l.start)
		}
		return nil, nil
	}
	var facts []*fact
	for slot, row := range l.rows {
		switch {
		case row.IsPart() && l.start == c.chain.DroppedAt:
			c.faultf("the drop at position %d passed the lock of %s", l.start, c.describeRow(row))
		case row.IsPart():
			l.locks[slot] = accessOf(&row.Tx)
			facts = append(facts, yesFact(c.report.Group, row.ID(), row.Position, row.Tx.Part.Manifest))
		case row.IsProof():
			facts = append(facts, commitFacts(c.report.Group, row.Position, row.Tx.Resolve)...)
		}
	}
	return l, c.nonces.add(facts...)
}

// storedLedger returns nil if the site fails, or holds what is no ledger.
func (c *groupCheck) storedLedger(ctx context.Context, r *replica, at txlog.Position) map[txlog.Slot]*ledger.Row {
	var cells []txlog.Write
	size := 0
	for page, err := range c.cellPages(ctx, r, wire.Read{At: at, Ledger: true}) {
		if r.err = err; err != nil {
			return nil
		}
		for _, cell := range page {
			cells = append(cells, txlog.Write{Key: cell.Key, Attr: cell.Attr, Value: cell.Value})
			size += len(cell.Key) + len(cell.Attr) + len(cell.Value)
		}
		if size > 2*ledger.MaxBytes {
			c.faultf("site %s holds more at position %d than fits in a ledger", r.name, at)
			return nil
		}
	}
	stored, err := ledger.Load(cells)
	if err != nil {
		c.faultf("site %s, at position %d: %v", r.name, at, err)
		return nil
	}
	rows := map[txlog.Slot]*ledger.Row{}
	for _, row := range stored.Rows() {
		rows[row.Slot()] = row
	}
	return rows
}

// checkLedgers holds the replayed ledger against the chain's counts and each site's own.
func (c *groupCheck) checkLedgers(ctx context.Context, l *ledgerCheck) {
	counted := c.chain.Ledger
	// A service of the first release would answer with the data.
	if counted.ChangedAt == 0 && len(l.rows) == 0 {
		return
	}
	proofs := 0
	for _, row := range l.rows {
		if row.IsProof() {
			proofs++
		}
	}
	if locks := len(l.rows) - proofs; locks != counted.Locks || proofs != counted.Proofs {
		c.faultf("the chain counts %d locks and %d proofs, and the ledger has %d and %d", counted.Locks, counted.Proofs, locks, proofs)
	}
	for _, r := range c.live() {
		if rows := c.storedLedger(ctx, r, c.chain.Position); rows != nil {
			c.compareLedgers(r, c.chain.Position, rows, l.rows, "the log leaves")
		}
	}
}

func (c *groupCheck) compareLedgers(r *replica, at txlog.Position, got, want map[txlog.Slot]*ledger.Row, source string) {
	either := maps.Clone(got)
	maps.Copy(either, want)
	for _, slot := range slices.Sorted(maps.Keys(either)) {
		if got[slot] == nil || want[slot] == nil || !bytes.Equal(codec.Marshal(got[slot]), codec.Marshal(want[slot])) {
			c.faultf("slot %d of the ledger differs at position %d: site %s holds %s, but %s %s",
				slot, at, r.name, c.describeRow(got[slot]), source, c.describeRow(want[slot]))
		}
	}
}

func (c *groupCheck) describeRow(row *ledger.Row) string {
	kind := "claim"
	switch {
	case row == nil:
		return "nothing"
	case row.IsPart():
		kind = "part"
	case row.IsProof():
		kind = "the proof of"
	}
	return fmt.Sprintf("%s %s from position %d", kind, row.ID().Text(c.report.Group), row.Position)
}

// add checks the next entry that is not void.
func (l *ledgerCheck) add(e *LogEntry) {
	if e.Position <= l.start {
		return
	}
	for i := range e.Entry.Txs {
		tx := &e.Entry.Txs[i]
		if tx.Resolve != nil {
			l.checkResolve(tx, e.Position)
		} else {
			l.checkLocks(tx, e.Position)
		}
		l.post(tx, e.Position)
	}
}

// checkLocks ignores claims, since passing one breaks no promise.
func (l *ledgerCheck) checkLocks(tx *txlog.Tx, p txlog.Position) {
	if len(l.locks) == 0 {
		return
	}
	c, own := l.group, accessOf(tx)
	for slot, lock := range l.locks {
		if tx.Drop {
			c.txFaultf(tx, p, "dropped the group, past the lock of %s", c.describeRow(l.rows[slot]))
		} else if key, found := own.clash(lock); found {
			c.txFaultf(tx, p, "passed the lock on row %s of %s", printable.Brief(key), c.describeRow(l.rows[slot]))
		}
	}
}

func (l *ledgerCheck) checkResolve(tx *txlog.Tx, p txlog.Position) {
	c, resolve := l.group, tx.Resolve
	var row *ledger.Row
	if tx.Posting != nil {
		for _, slot := range tx.Posting.Unlock {
			if l.locks[slot] != nil && l.rows[slot].ID() == resolve.Part {
				row = l.rows[slot]
			}
		}
	}
	own, _ := resolve.Proof.Find(c.report.Group)
	switch {
	case row == nil:
		c.txFaultf(tx, p, "resolved %s, and closed no open part of that id", resolve.Part.Text(c.report.Group))
	case !resolve.Commits():
		if len(tx.Writes) > 0 {
			c.txFaultf(tx, p, "aborted %s, and yet wrote", c.describeRow(row))
		}
	case !slices.EqualFunc(tx.Writes, row.Tx.Part.Writes, sameIntent):
		c.txFaultf(tx, p, "committed %s with other writes than that held back", c.describeRow(row))
	case own.Yes != row.Position || hashManifest(resolve.Proof) != hashManifest(row.Tx.Part.Manifest):
		c.txFaultf(tx, p, "committed %s with a proof that does not fit it", c.describeRow(row))
	}
}

// sameIntent leaves the result of an increment to [sumCheck].
func sameIntent(a, b txlog.Write) bool {
	return a.Kind == b.Kind && a.Key == b.Key && a.Attr == b.Attr && slices.Equal(a.Adds, b.Adds) && (len(a.Adds) > 0 || bytes.Equal(a.Value, b.Value))
}

// post does what a transaction's posting says, and checks that it may.
func (l *ledgerCheck) post(tx *txlog.Tx, p txlog.Position) {
	c, posting := l.group, tx.Posting
	if posting == nil {
		posting = new(txlog.Posting)
	}
	empty := func(slots []txlog.Slot, allowed func(*ledger.Row) bool) {
		for _, slot := range slots {
			if row := l.rows[slot]; row == nil || !allowed(row) {
				c.txFaultf(tx, p, "emptied slot %d of the ledger, which held %s", slot, c.describeRow(row))
			}
			delete(l.rows, slot)
			delete(l.locks, slot)
		}
	}
	empty(posting.Unlock, func(row *ledger.Row) bool {
		return row.Tx.Claim != nil || row.IsPart() && tx.Resolve != nil && tx.Resolve.Part == row.ID()
	})
	empty(posting.Forget, (*ledger.Row).IsProof)

	row := rowFor(tx, p)
	switch slot := posting.Fill; {
	case (row != nil) != (slot != 0):
		c.txFaultf(tx, p, "has %s for the ledger, and names slot %d", c.describeRow(row), slot)
	case row == nil:
	case l.rows[slot] != nil:
		c.txFaultf(tx, p, "filled slot %d of the ledger, which held %s", slot, c.describeRow(l.rows[slot]))
	default:
		l.rows[slot] = row
		if row.IsPart() {
			l.locks[slot] = accessOf(&row.Tx)
		}
	}
}

// rowFor returns what the ledger must keep of a transaction, or nil. It is a copy, so
// that a row keeps no page of the log alive.
func rowFor(tx *txlog.Tx, p txlog.Position) *ledger.Row {
	kept := ledger.Row{Position: p}
	switch {
	case tx.Resolve != nil && tx.Resolve.Commits():
		kept.Tx.Resolve = tx.Resolve
	case tx.Part != nil || tx.Claim != nil:
		kept.Tx = txlog.Tx{ID: tx.ID, Reads: tx.Reads, Age: tx.Age, Part: tx.Part, Claim: tx.Claim}
	default:
		return nil
	}
	row := new(ledger.Row)
	_ = codec.Unmarshal(codec.Marshal(&kept), row) // it was decoded once already
	return row
}
