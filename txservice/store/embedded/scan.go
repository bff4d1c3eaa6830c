package embedded

import (
	"bytes"
	"context"

	"github.com/cockroachdb/pebble/v2"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// maxHiddenRows ends a page that has passed this many rows with nothing visible,
// so that one call's work is bounded.
const maxHiddenRows = 10_000

// Scan implements [store.Data].
func (s *Store) Scan(ctx context.Context, group store.Group, window store.Window, span store.Span, limit store.Limit) (store.Page, error) {
	return detach(ctx, s.reads, func() (store.Page, error) { return s.scan(ctx, group, window, span, limit) })
}

func (s *Store) scan(ctx context.Context, group store.Group, window store.Window, span store.Span, limit store.Limit) (store.Page, error) {
	sc := scan{window: window, left: limit, group: appendGroup(nil, dataSpace, group)}
	firstRow, end := appendRow(nil, group, span.From.Key), appendPast(nil, sc.group)
	if span.To != "" {
		end = appendRow(nil, group, span.To)
	}
	sc.start = appendCell(bytes.Clone(firstRow), span.From.Attr, window.At)
	err := s.iterate(firstRow, end, func(iter *pebble.Iterator) error {
		// Every move is a seek, which Pebble turns into steps when the target is
		// near. Next would visit each old version, even once it is collected.
		for target := firstRow; target != nil && iter.SeekGE(target); {
			err := ctx.Err()
			if err == nil {
				target, err = sc.visit(iter, target[:0])
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	return sc.page, err
}

// scan is the state of one page.
type scan struct {
	window store.Window
	group  []byte // the prefix of every key
	start  []byte // the span's first cell; its row's tombstones lie before it
	left   store.Limit
	hidden int // rows passed with no visible cell
	page   store.Page

	// Of the current row:
	row           []byte
	key           string
	lowestVisible store.Position // the lowest position that shows
	shown         bool
}

// visit takes in the version under iter. It appends to buf the key to seek next,
// or returns nil if the page is complete.
func (sc *scan) visit(iter *pebble.Iterator, buf []byte) ([]byte, error) {
	k := versionKey(iter.Key())
	if !bytes.Equal(k.row(), sc.row) {
		if sc.row != nil && !sc.shown {
			sc.hidden++
		}
		sc.row = append(sc.row[:0], k.row()...)
		sc.key = k.key(sc.group)
		sc.lowestVisible = sc.window.Base
		sc.shown = false
		if sc.left.Rows <= 0 || sc.left.Bytes <= 0 || sc.hidden >= maxHiddenRows {
			sc.page.More, sc.page.Next = true, store.Cursor{Key: sc.key}
			return nil, nil
		}
	}
	switch {
	case !k.isRowTombstone() && bytes.Compare(k, sc.start) < 0:
		return append(buf, sc.start...), nil
	case k.position() > sc.window.At:
		return appendVersion(append(buf, k.column()...), sc.window.At), nil
	case k.isRowTombstone():
		sc.lowestVisible = max(sc.lowestVisible, k.position())
	case k.position() >= sc.lowestVisible:
		value, err := iter.ValueAndErr()
		if err != nil || value[0] == putMark && !sc.add(k.attr(), value[1:]) {
			return nil, err
		}
	}
	return appendPast(buf, k.column()), nil
}

// add puts a cell of the current row on the page, or ends the page before it.
func (sc *scan) add(attr string, value []byte) bool {
	if sc.left.Bytes <= 0 {
		sc.page.More, sc.page.Next = true, store.Cursor{Key: sc.key, Attr: attr}
		return false
	}
	if !sc.shown {
		sc.shown = true
		sc.left.Rows--
	}
	sc.left.Bytes -= len(sc.key) + len(attr) + len(value)
	sc.page.Cells = append(sc.page.Cells, store.Cell{Key: sc.key, Attr: attr, Value: bytes.Clone(value)})
	return true
}
