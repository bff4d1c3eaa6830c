package memstore

import (
	"slices"
	"sort"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// table is one group's rows, in order of key.
type table struct {
	rows []*row
}

type row struct {
	key     string
	deletes history
	cells   []history // in order of attribute, none empty
}

// history is the versions of one cell, or a row's tombstones, oldest first.
type history []store.Version

// upTo returns the versions at or below a position.
func (h history) upTo(at store.Position) history {
	return h[:sort.Search(len(h), func(i int) bool { return h[i].Position > at })]
}

func (h history) with(v store.Version, present bool) history {
	i := len(h.upTo(v.Position))
	switch had := i > 0 && h[i-1].Position == v.Position; {
	case present && !had:
		return slices.Insert(h, i, v)
	case had && !present:
		return slices.Delete(h, i-1, i)
	}
	return h
}

// visible returns the cell as a read sees it whose lowest position is floor.
func (h history) visible(floor, at store.Position) (store.Cell, bool) {
	h = h.upTo(at)
	if len(h) == 0 {
		return store.Cell{}, false
	}
	v := h[len(h)-1]
	return store.Cell{Key: v.Key, Attr: v.Attr, Value: v.Value}, v.Kind == store.Put && v.Position >= floor
}

// floor is the lowest position of the row that shows in a window.
func (r *row) floor(w store.Window) store.Position {
	if h := r.deletes.upTo(w.At); len(h) > 0 {
		return max(w.Base, h[len(h)-1].Position)
	}
	return w.Base
}

func (r *row) find(attr string) (int, bool) {
	i := sort.Search(len(r.cells), func(i int) bool { return r.cells[i][0].Attr >= attr })
	return i, i < len(r.cells) && r.cells[i][0].Attr == attr
}

func (t *table) find(key string) (int, bool) {
	i := sort.Search(len(t.rows), func(i int) bool { return t.rows[i].key >= key })
	return i, i < len(t.rows) && t.rows[i].key == key
}

// set makes a version present or absent, and reports whether that changed anything.
func (t *table) set(v store.Version, present bool) bool {
	i, found := t.find(v.Key)
	if !found {
		t.rows = slices.Insert(t.rows, i, &row{key: v.Key})
	}
	r := t.rows[i]
	h := &r.deletes
	j, found := r.find(v.Attr)
	if v.Kind != store.DeleteRow {
		if !found {
			r.cells = slices.Insert(r.cells, j, nil)
		}
		h = &r.cells[j]
	}
	before := len(*h)
	*h = h.with(v, present)
	after := len(*h)
	if after == 0 && v.Kind != store.DeleteRow {
		r.cells = slices.Delete(r.cells, j, j+1)
	}
	if len(r.cells)+len(r.deletes) == 0 {
		t.rows = slices.Delete(t.rows, i, i+1)
	}
	return before != after
}

func (t *table) get(w store.Window, key string, attrs []string) (cells []store.Cell) {
	i, found := t.find(key)
	if !found {
		return nil
	}
	r := t.rows[i]
	for _, attr := range attrs {
		if j, found := r.find(attr); found {
			if cell, ok := r.cells[j].visible(r.floor(w), w.At); ok {
				cells = append(cells, cell)
			}
		}
	}
	return cells
}

func (t *table) scan(w store.Window, span store.Span, limit store.Limit) (page store.Page) {
	first, _ := t.find(span.From.Key)
	for _, r := range t.rows[first:] {
		if span.To != "" && r.key >= span.To {
			break
		}
		start, floor, before := 0, r.floor(w), len(page.Cells)
		if r.key == span.From.Key {
			start, _ = r.find(span.From.Attr)
		}
		for _, h := range r.cells[start:] {
			cell, ok := h.visible(floor, w.At)
			if !ok {
				continue
			}
			if limit.Rows <= 0 || limit.Bytes <= 0 {
				page.More, page.Next = true, store.Cursor{Key: cell.Key, Attr: cell.Attr}
				return page
			}
			page.Cells = append(page.Cells, cell)
			limit.Bytes -= len(cell.Key) + len(cell.Attr) + len(cell.Value)
		}
		if len(page.Cells) > before {
			limit.Rows--
		}
	}
	return page
}

// garbage lists the versions that one step of collection removes. As on HBase,
// the newest tombstones stay.
func (t *table) garbage(keep store.Window, from string, maxRows int) (doomed []store.Version, sweep store.Sweep) {
	discard := func(h history, floor store.Position) {
		newest := len(h.upTo(keep.At)) - 1
		for i, v := range h {
			if i >= newest && v.Position >= floor {
				break
			}
			doomed = append(doomed, v)
		}
	}
	first, _ := t.find(from)
	for _, r := range t.rows[first:] {
		if sweep.Rows >= max(maxRows, 1) {
			sweep.More, sweep.Next = true, r.key
			break
		}
		sweep.Rows++
		for _, h := range r.cells {
			discard(h, r.floor(keep))
		}
		discard(r.deletes, keep.Base)
	}
	sweep.Removed = len(doomed)
	return doomed, sweep
}

func (t *table) clone() *table {
	c := &table{}
	for _, r := range t.rows {
		copied := &row{key: r.key, deletes: slices.Clone(r.deletes)}
		for _, h := range r.cells {
			copied.cells = append(copied.cells, slices.Clone(h))
		}
		c.rows = append(c.rows, copied)
	}
	return c
}
