package txservice

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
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

func (g *group) begin(ctx context.Context, req *wire.Begin, reply *wire.Reply) error {
	if req.Confirm {
		if err := g.confirm(ctx); err != nil {
			return err
		}
	}
	if err := g.reach(ctx, max(req.Min, g.bounds.Load().Collected)); err != nil {
		return err
	}
	chain := g.chain()
	reply.Chain, reply.Behind = &chain, !req.Confirm && g.behind()
	return nil
}

func (g *group) read(ctx context.Context, req *wire.Read, page *wire.Page) error {
	if !slices.IsSorted(req.Attrs) || len(req.From.Key) > txlog.MaxKey+1 || len(req.To) > txlog.MaxKey+1 ||
		slices.ContainsFunc(req.Attrs, func(attr string) bool { return len(attr) > txlog.MaxAttr }) {
		return wire.Errorf(wire.Invalid, "malformed read")
	}
	if req.Hold {
		g.pinHistory(req)
	}
	g.svc.counters.reads.Add(1)
	for before := g.bounds.Load(); ; {
		at, space, err := g.readPosition(ctx, req, before)
		if err != nil {
			return err
		}
		if *page = (wire.Page{At: at}); g.svc.getCached(space, req, page) {
			return nil
		}
		if len(req.Attrs) > 0 {
			err = g.get(ctx, before.window(at), req, page)
		} else {
			err = g.scan(ctx, before.window(at), req, page)
		}
		if err != nil {
			return fmt.Errorf("store: %w", err)
		}

		after := g.bounds.Load()
		if g.svc.shared {
			if after, err = g.loadBounds(ctx); err != nil {
				return err
			}
		}
		if at >= after.Collected && after.Base == before.Base {
			g.cachePage(req, page)
			return nil
		}
		before = after
	}
}

// readPosition returns the position to read at, once the store holds it, and the
// part of the cache that has seen the log up to there.
func (g *group) readPosition(ctx context.Context, req *wire.Read, b *bounds) (txlog.Position, cellcache.Space, error) {
	for {
		g.mu.Lock()
		applied, space, oldest := g.applied.Position, g.space, max(b.Collected, g.tip.Horizon)
		g.mu.Unlock()
		if req.Hold {
			oldest = b.Collected
		}
		at := req.At
		if req.OrLater {
			at = max(at, applied, oldest)
		}
		switch {
		case at < oldest:
			return 0, 0, g.tooOld(at)
		case at <= applied:
			return at, space, nil
		}
		if err := g.reach(ctx, at); err != nil {
			return 0, 0, err
		}
		if err := g.awaitApplied(ctx, at); err != nil {
			return 0, 0, err
		}
	}
}

func (g *group) get(ctx context.Context, window store.Window, req *wire.Read, page *wire.Page) error {
	room := pageBytes
	for attrs := range slices.Chunk(req.Attrs, attrsPerGet) {
		cells, err := g.svc.store.Get(ctx, store.Group(g.name), window, req.From.Key, attrs)
		if err != nil {
			return err
		}
		if room = fill(page, cells, room); page.Next != nil {
			break
		}
	}
	return nil
}

func (g *group) scan(ctx context.Context, window store.Window, req *wire.Read, page *wire.Page) error {
	span := store.Span{From: store.Cursor(req.From), To: req.To}
	limit := store.Limit{Rows: min(cmp.Or(max(req.Rows, 0), pageRows), pageRows), Bytes: pageBytes}
	stored, err := g.svc.store.Scan(ctx, store.Group(g.name), window, span, limit)
	if err != nil {
		return err
	}
	if fill(page, stored.Cells, 2*pageBytes); page.Next == nil && stored.More {
		page.Next = &txlog.Cell{Key: stored.Next.Key, Attr: stored.Next.Attr}
	}
	return nil
}

// fill adds cells to a page while it has room, and returns the room left.
func fill(page *wire.Page, cells []store.Cell, room int) int {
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
