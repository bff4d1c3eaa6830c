package locks

import (
	"context"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Patience returns how long one request waits for locks and claims. It then says so, and
// is sent again, since an answer that took a timeout would pass for a sick site.
func Patience(timeout time.Duration) time.Duration { return timeout / 2 }

// Reader reads cells, whatever their locks.
type Reader interface {
	Read(context.Context, *wire.Read, *wire.Page) error
}

// Guard keeps reads from write-locked cells.
type Guard struct {
	Book   *Book
	Reader Reader
}

// Read fills in the first page of a read, or says in the reply that a lock is in its way.
func (g *Guard) Read(ctx context.Context, req *wire.Read, reply *wire.Reply) error {
	patience := Patience(g.Book.scope.Timeout())
	if req.Locked == wire.ReportLock {
		patience = 0
	}
	for page, start := &reply.Page, time.Now(); ; {
		if err := g.Reader.Read(ctx, req, page); err != nil {
			return err
		}
		if req.Locked == wire.PastLocks || req.Ledger || !g.Book.MayLock(page.At) {
			return nil
		}
		next, held, err := g.awaitWriters(ctx, req, page, start.Add(patience))
		switch {
		case err != nil || !held:
			return err
		case req.Locked == wire.MoveOnCommit, req.Locked == wire.ReportLock:
			*page = wire.Page{At: next}
			reply.Waiting = true
			return nil
		case next == page.At || req.OrLater && time.Since(start) > patience:
			return wire.Errorf(wire.Overloaded, "a transaction across groups has locked what is to be read")
		case !req.OrLater:
			return wire.Errorf(wire.TooOld, "a transaction across groups has changed what is to be read at position %d", page.At)
		}
		later := *req
		later.At = next
		req = &later
	}
}

// awaitWriters waits for the write locks on a page to end. If the page cannot be used, it
// returns the position to try next: past their resolves, or the same if time ran out.
func (g *Guard) awaitWriters(ctx context.Context, req *wire.Read, page *wire.Page, deadline time.Time) (next txlog.Position, held bool, err error) {
	for {
		writers, err := g.Book.Writers(ctx, page.At, covered(req, page))
		if err != nil || len(writers) == 0 {
			return 0, false, err
		}
		if len(req.Attrs) == 0 && shorten(req, page, writers) {
			continue
		}
		open := slices.IndexFunc(writers, func(l Lock) bool { return l.Until == 0 })
		if open < 0 {
			for _, l := range writers {
				next = max(next, l.Until)
			}
			return next, true, nil
		}
		if gone, err := g.Book.AwaitGoneUntil(ctx, writers[open].Row, deadline); !gone {
			return page.At, true, err
		}
	}
}

// covered returns what a page speaks of, absent cells included.
func covered(req *wire.Read, page *wire.Page) (reads txlog.ReadSet) {
	for _, attr := range req.Attrs {
		reads.Cells = append(reads.Cells, txlog.Cell{Key: req.From.Key, Attr: attr})
	}
	if len(req.Attrs) == 0 {
		reads.Ranges = []txlog.Range{span(req, page)}
	}
	return reads
}

func span(req *wire.Read, page *wire.Page) txlog.Range {
	switch next := page.Next; {
	case next == nil:
		return txlog.Range{From: req.From.Key, To: req.To}
	case next.Attr != "" || next.Key == req.From.Key:
		return txlog.Range{From: req.From.Key, To: txlog.Row(next.Key).To}
	default:
		return txlog.Range{From: req.From.Key, To: next.Key}
	}
}

// shorten ends a scan's page before its first locked row, since the reader may not get
// that far. If that is its first row, the page ends after it. It reports any change.
func shorten(req *wire.Read, page *wire.Page, writers []Lock) bool {
	whole := span(req, page)
	end := whole.To
	for _, l := range writers {
		key, found := l.Footprint().FirstWritten(whole)
		if key == whole.From {
			key = txlog.Row(key).To
		}
		if found && (end == "" || key < end) {
			end = key
		}
	}
	if end == whole.To {
		return false
	}
	page.Cells = slices.DeleteFunc(page.Cells, func(c wire.Cell) bool { return c.Key >= end })
	page.Next = &txlog.Cell{Key: end}
	return true
}
