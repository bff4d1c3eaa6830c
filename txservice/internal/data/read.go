package data

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Bounds on one page of a read. A page ends with the cell that reaches pageBytes.
const (
	pageBytes = 1 << 20
	pageRows  = 16384
	// cellOverhead exceeds what the encoding adds to a cell.
	cellOverhead = 16
	// attrsPerGet bounds what one call of the store can return.
	attrsPerGet = 16
)

// Progress is how far the group's log has got, and the way to wait for more.
type Progress interface {
	Status() driver.Status
	AwaitApplied(context.Context, txlog.Position) error
}

// Claims checks the positions that clients name.
type Claims interface {
	// AwaitClaimed waits for the tip to reach such a position.
	AwaitClaimed(context.Context, txlog.Position) error
}

// Reader reads a group's cells at a position. It is safe for concurrent use.
type Reader struct {
	Stored   *Stored
	Cache    *Cache
	Progress Progress
	Claims   Claims
}

// CheckRead refuses a read that no client would send.
func CheckRead(req *wire.Read) error {
	if !slices.IsSorted(req.Attrs) || req.Ledger && len(req.Attrs) > 0 || len(req.From.Key) > txlog.MaxKey+1 || len(req.To) > txlog.MaxKey+1 ||
		slices.ContainsFunc(req.Attrs, func(attr string) bool { return len(attr) > txlog.MaxAttr }) {
		return wire.Errorf(wire.Invalid, "malformed read")
	}
	return nil
}

// Read fills in the first page of a read that has passed [CheckRead]. It waits for
// the position to be applied.
func (r *Reader) Read(ctx context.Context, req *wire.Read, page *wire.Page) error {
	r.Stored.shared.Counters.Reads.Add(1)
	for before := r.Stored.Bounds(); ; {
		at, skips, err := r.awaitPosition(ctx, req, before)
		if err != nil {
			return err
		}
		*page = wire.Page{At: at}
		if r.Cache.get(skips, req, page) {
			return nil
		}
		if len(req.Attrs) > 0 {
			err = r.get(ctx, windowFor(req, before, at), req, page)
		} else {
			err = r.scan(ctx, windowFor(req, before, at), req, page)
		}
		if err != nil {
			return fmt.Errorf("store: %w", err)
		}
		after, err := r.boundsNow(ctx)
		if err != nil {
			return err
		}
		if at >= after.Collected && windowFor(req, after, at) == windowFor(req, before, at) {
			r.Cache.fill(req, page)
			return nil
		}
		before = after
	}
}

func windowFor(req *wire.Read, b *Bounds, at txlog.Position) store.Window {
	if req.Ledger {
		return b.Window(at)
	}
	return b.DataWindow(at)
}

// boundsNow asks the store only if another service may have changed them.
func (r *Reader) boundsNow(ctx context.Context) (*Bounds, error) {
	if r.Stored.shared.Store.Shared() || r.Stored.retired.Load() {
		return r.Stored.LoadBounds(ctx)
	}
	return r.Stored.Bounds(), nil
}

// awaitPosition returns the position to read at, once the store holds it, and the
// group's skips up to there.
func (r *Reader) awaitPosition(ctx context.Context, req *wire.Read, b *Bounds) (at txlog.Position, skips uint64, err error) {
	for {
		status := r.Progress.Status()
		oldest := max(b.Collected, status.Horizon)
		if req.Hold {
			oldest = b.Collected
		}
		at = req.At
		if req.OrLater {
			at = max(at, status.Applied, oldest)
		}
		switch {
		case at < oldest:
			return 0, 0, TooOld(at, status.Horizon)
		case at <= status.Applied:
			return at, status.Skips, nil
		}
		if err := r.Claims.AwaitClaimed(ctx, at); err != nil {
			return 0, 0, err
		}
		if err := r.Progress.AwaitApplied(ctx, at); err != nil {
			return 0, 0, err
		}
	}
}

func (r *Reader) get(ctx context.Context, window store.Window, req *wire.Read, page *wire.Page) error {
	room := pageBytes
	for attrs := range slices.Chunk(req.Attrs, attrsPerGet) {
		cells, err := r.Stored.shared.Store.Get(ctx, store.Group(r.Stored.group), window, req.From.Key, attrs)
		if err != nil {
			return err
		}
		room = addCells(page, cells, room)
		if page.Next != nil {
			break
		}
	}
	return nil
}

func (r *Reader) scan(ctx context.Context, window store.Window, req *wire.Read, page *wire.Page) error {
	span := store.Span{From: store.Cursor(req.From), To: req.To}
	limit := store.Limit{Rows: min(cmp.Or(max(req.Rows, 0), pageRows), pageRows), Bytes: pageBytes}
	group := store.Group(r.Stored.group)
	if req.Ledger {
		group = group.Ledger()
	}
	stored, err := r.Stored.shared.Store.Scan(ctx, group, window, span, limit)
	if err != nil {
		return err
	}
	addCells(page, stored.Cells, 2*pageBytes)
	if page.Next == nil && stored.More {
		page.Next = &txlog.Cell{Key: stored.Next.Key, Attr: stored.Next.Attr}
	}
	return nil
}

// addCells adds cells to a page while it has room, and returns the room left.
func addCells(page *wire.Page, cells []store.Cell, room int) int {
	page.Cells = slices.Grow(page.Cells, len(cells))
	for _, c := range cells {
		if room <= 0 {
			page.Next = &txlog.Cell{Key: c.Key, Attr: c.Attr}
			break
		}
		page.Cells = append(page.Cells, wire.Cell(c))
		room -= cellOverhead + len(c.Key) + len(c.Attr) + len(c.Value)
	}
	return room
}
