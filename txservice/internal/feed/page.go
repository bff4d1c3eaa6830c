package feed

import (
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// maxReplyBytes bounds the events of a reply. A larger one goes alone, and is no
	// larger than its transaction.
	maxReplyBytes = 1 << 20
	// eventOverhead exceeds what an event takes besides its writes and its groups.
	eventOverhead = 128
)

var errForeign = wire.Errorf(wire.Invalid, "the cursor is not in this group's log: it is from another cluster, or from before a restore")

// filter says which transactions give an event, and with which writes.
type filter struct {
	span txlog.Range
	// resolves asks for every commit across groups.
	resolves bool
}

// event returns a transaction's event without its cursor, and its size. That is 0 if it
// gives none. A part gives none, since its writes are in the resolve.
func (f filter) event(tx *txlog.Tx) (e wire.Event, size int) {
	for i := range tx.Writes {
		if w := &tx.Writes[i]; f.span.Contains(w.Key) && applies(w) {
			e.Writes = append(e.Writes, *w)
			size += w.Size()
		}
	}
	if wanted := len(e.Writes) > 0 || f.resolves && commitsAcross(tx); !wanted {
		return e, 0
	}
	e.ID = tx.ID
	if commitsAcross(tx) {
		e.ID = tx.Resolve.Part
		for _, share := range tx.Resolve.Proof {
			if share.Writes {
				e.Groups = append(e.Groups, share.Group)
			}
		}
		size += tx.Resolve.Proof.Size()
	}
	return e, size + eventOverhead
}

func commitsAcross(tx *txlog.Tx) bool { return tx.Resolve != nil && tx.Resolve.Commits() }

// applies is false for a write that an earlier release let into the log, and that
// [txlog.Entry.Fold] leaves out.
func applies(w *txlog.Write) bool {
	return w.Kind <= txlog.DeleteRow && txlog.CheckCell(w.Key, w.Attr, w.Value) == nil
}

// page is a reply in the making. It is shown the log from its End on.
type page struct {
	wire.Feed
	filter filter
	size   int
	// full is set once an event found no room.
	full bool
}

func newPage(f filter, after wire.FeedCursor) *page {
	return &page{Feed: wire.Feed{End: after}, filter: f}
}

// closed reports whether the page takes no more of the log.
func (p *page) closed() bool { return p.full || p.Dropped || p.Missing }

// hasNews reports whether the reader should hear of the page without delay.
func (p *page) hasNews() bool { return len(p.Events) > 0 || p.closed() }

// take moves past so many consecutive entries, until the page is closed. The first is
// the next after End. A digest covers all before it, so only that one is checked.
func (p *page) take(count int, entry func(int) *txlog.Record) error {
	for i := 0; i < count && !p.closed(); i++ {
		r := entry(i)
		if i == 0 && !leadsTo(p.End, r) {
			return errForeign
		}
		p.takeEntry(r)
	}
	return nil
}

// leadsTo reports whether a cursor is of the log that has r as its next entry. The entry
// at the cursor itself may have been collected.
func leadsTo(k wire.FeedCursor, r *txlog.Record) bool {
	switch {
	case k.Index > 0:
		return k.Digest == r.Digest && int(k.Index) < len(r.Entry.Txs)
	case k.Position == 0:
		// The origin's digest is not the log's, and is checked beforehand.
		return true
	}
	return txlog.Extend(k.Digest, r.Value.Hash) == r.Digest
}

func (p *page) takeEntry(r *txlog.Record) {
	txs := r.Entry.Txs
	for i := int(p.End.Index); i < len(txs); i++ {
		if txs[i].Drop {
			p.Dropped = true
			return
		}
		event, size := p.filter.event(&txs[i])
		if size > 0 && p.size > 0 && p.size+size > maxReplyBytes {
			p.full = true
			return
		}
		p.End = wire.FeedCursor{Position: r.Position, Index: uint32((i + 1) % len(txs)), Digest: r.Digest}
		if size > 0 {
			event.Cursor = p.End
			p.Events = append(p.Events, event)
			p.size += size
		}
	}
	p.End = endOfEntry(r)
}

func endOfEntry(r *txlog.Record) wire.FeedCursor {
	return wire.FeedCursor{Position: r.Position, Digest: r.Digest}
}
