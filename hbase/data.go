package hbase

import (
	"context"
	"iter"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/txservice/store"
)

const (
	// maxGetCells is the widest row that is read with a Get. A Get shares its round
	// trip with other callers, but unlike a scan it cannot be bounded in bytes.
	maxGetCells = 16
	// maxDeadRows ends a page that has passed over so many deleted rows.
	maxDeadRows = 4096
)

// Write implements [store.Data].
func (s *Store) Write(ctx context.Context, group store.Group, versions []store.Version) error {
	p := prefixOf(group)
	cells := make([]rpc.Cell, len(versions))
	for i, v := range versions {
		cell := rpc.Cell{Row: p.row(v.Key), Family: dataFamily, Timestamp: rpc.Timestamp(v.Position)}
		switch v.Kind {
		case store.Put:
			cell.Qualifier, cell.Value = qualifierOf(v.Attr), encodeValue(v.Value)
		case store.DeleteAttr:
			cell.Qualifier, cell.Value = qualifierOf(v.Attr), []byte(tombstone)
		case store.DeleteRow:
			cell.Qualifier, cell.Value = rowTombstone, []byte(tombstone)
		}
		cells[i] = cell
	}
	return s.rows.Mutate(ctx, s.data, rpc.Put, cells)
}

// timeRange is never the zero value, which would mean all time.
func timeRange(window store.Window) rpc.TimeRange {
	end := min(window.At, maxPosition) + 1
	return rpc.TimeRange{From: rpc.Timestamp(min(window.Base, end)), To: rpc.Timestamp(end)}
}

// view applies tombstones to the newest versions of columns, met in order.
type view struct {
	prefix    prefix
	row       string
	deletedAt rpc.Timestamp
}

func (v *view) see(cell rpc.Cell) (visible store.Cell, ok bool) {
	if cell.Row != v.row {
		v.row, v.deletedAt = cell.Row, 0
	}
	if cell.Qualifier == rowTombstone {
		v.deletedAt = cell.Timestamp
		return store.Cell{}, false
	}
	value, live := decodeValue(cell.Value)
	return store.Cell{Key: v.prefix.key(cell.Row), Attr: attrOf(cell.Qualifier), Value: value}, live && cell.Timestamp >= v.deletedAt
}

// getColumns reads a row's tombstone and the given attributes.
func (s *Store) getColumns(ctx context.Context, row string, window store.Window, attrs []string) ([]rpc.Cell, error) {
	qualifiers := append(make([]string, 0, 1+len(attrs)), rowTombstone)
	for _, attr := range attrs {
		qualifiers = append(qualifiers, qualifierOf(attr))
	}
	return s.rows.Get(ctx, s.data, rpc.Get{Row: row, Columns: rpc.Columns{Family: dataFamily, Qualifiers: qualifiers}, Time: timeRange(window)})
}

// Get implements [store.Data].
func (s *Store) Get(ctx context.Context, group store.Group, window store.Window, key string, attrs []string) ([]store.Cell, error) {
	v := view{prefix: prefixOf(group)}
	cells, err := s.getColumns(ctx, v.prefix.row(key), window, attrs)
	var visible []store.Cell
	for _, cell := range cells {
		if c, ok := v.see(cell); ok {
			visible = append(visible, c)
		}
	}
	return visible, err
}

// Scan implements [store.Data].
func (s *Store) Scan(ctx context.Context, group store.Group, window store.Window, span store.Span, limit store.Limit) (store.Page, error) {
	p := pager{view: view{prefix: prefixOf(group)}, limit: limit}
	scan := rpc.Scan{
		Start: p.prefix.row(span.From.Key), Stop: p.prefix.end(),
		Columns: rpc.Columns{Family: dataFamily}, Time: timeRange(window), ChunkBytes: limit.Bytes,
	}
	if span.To != "" {
		scan.Stop = p.prefix.row(span.To)
	}
	nextRow := scan.Start + "\x00"

	if span.From.Attr != "" && scan.Start < scan.Stop {
		// The server skips the start of the row, and with it the tombstone.
		rest := scan
		rest.Stop, rest.MinQualifier = nextRow, qualifierOf(span.From.Attr)
		if err := p.read(each(s.getColumns(ctx, scan.Start, window, nil))); err != nil {
			return store.Page{}, err
		}
		if err := p.read(s.rows.Scan(ctx, s.data, rest)); err != nil || p.page.More || nextRow == scan.Stop {
			return p.result(err)
		}
		scan.Start = nextRow
	} else if scan.Stop == nextRow {
		cells, err := s.rows.Get(ctx, s.data, rpc.Get{Row: scan.Start, Columns: scan.Columns, Time: scan.Time, MaxCells: maxGetCells + 1})
		if len(cells) <= maxGetCells {
			return p.result(p.read(each(cells, err)))
		}
	}

	for {
		// One row more than fits shows whether the page is the last. Deleted rows ask for a longer stride.
		scan.MaxRows = min(limit.Rows-p.rows, 1<<20) + 1 + p.examined - p.rows
		before := p.examined
		if err := p.read(s.rows.Scan(ctx, s.data, scan)); err != nil || p.page.More || p.examined-before < scan.MaxRows {
			return p.result(err)
		}
		scan.Start = p.row + "\x00"
		if p.examined-p.rows >= maxDeadRows {
			p.page.More, p.page.Next = true, store.Cursor{Key: p.prefix.key(scan.Start)}
			return p.page, nil
		}
	}
}

// pager fills a page. It ends the page at the first visible cell that does not
// fit, which is then exactly where to go on.
type pager struct {
	view
	limit    store.Limit
	page     store.Page
	examined int // rows, deleted ones too
	rows     int // in the page
	bytes    int
}

func (p *pager) read(cells iter.Seq2[rpc.Cell, error]) error {
	for stored, err := range cells {
		if err != nil {
			return err
		}
		if stored.Row != p.row {
			p.examined++
		}
		cell, ok := p.see(stored)
		if !ok {
			continue
		}
		newRow := p.rows == 0 || cell.Key != p.page.Cells[len(p.page.Cells)-1].Key
		if p.rows > 0 && (p.bytes >= p.limit.Bytes || newRow && p.rows >= p.limit.Rows) {
			p.page.More, p.page.Next = true, store.Cursor{Key: cell.Key}
			if !newRow {
				p.page.Next.Attr = cell.Attr
			}
			return nil
		}
		if newRow {
			p.rows++
		}
		p.page.Cells = append(p.page.Cells, cell)
		p.bytes += len(cell.Key) + len(cell.Attr) + len(cell.Value)
	}
	return nil
}

func (p *pager) result(err error) (store.Page, error) {
	if err != nil {
		return store.Page{}, err
	}
	return p.page, nil
}
