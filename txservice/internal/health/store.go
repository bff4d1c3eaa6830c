package health

import (
	"context"
	"errors"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Watch returns a store that has the monitor probe inner whenever it is written
// to or fails, and that calls damaged before it returns a [store.ErrDamaged].
func (m *Monitor) Watch(inner store.Store, damaged func(error)) store.Store {
	return watched{inner, m, damaged}
}

type watched struct {
	store.Store
	monitor *Monitor
	damaged func(error)
}

func (w watched) note(err error) error {
	if err != nil {
		w.monitor.noteUse()
		if errors.Is(err, store.ErrDamaged) {
			w.damaged(err)
		}
	}
	return err
}

func (w watched) Load(ctx context.Context, key store.RecordKey) (store.Record, error) {
	record, err := w.Store.Load(ctx, key)
	return record, w.note(err)
}

func (w watched) LoadSlot(ctx context.Context, key store.RecordKey, slot store.Slot) ([]byte, error) {
	value, err := w.Store.LoadSlot(ctx, key, slot)
	return value, w.note(err)
}

func (w watched) Swap(ctx context.Context, key store.RecordKey, expect store.Revision, change store.Change) (bool, error) {
	w.monitor.noteUse()
	swapped, err := w.Store.Swap(ctx, key, expect, change)
	return swapped, w.note(err)
}

func (w watched) Append(ctx context.Context, group store.Group, first store.Position, entries [][]byte) error {
	w.monitor.noteUse()
	return w.note(w.Store.Append(ctx, group, first, entries))
}

func (w watched) Entries(ctx context.Context, group store.Group, first, last store.Position, maxBytes int) ([][]byte, error) {
	entries, err := w.Store.Entries(ctx, group, first, last, maxBytes)
	return entries, w.note(err)
}

func (w watched) Trim(ctx context.Context, group store.Group, through store.Position) error {
	return w.note(w.Store.Trim(ctx, group, through))
}

func (w watched) Write(ctx context.Context, group store.Group, versions []store.Version) error {
	w.monitor.noteUse()
	return w.note(w.Store.Write(ctx, group, versions))
}

func (w watched) Get(ctx context.Context, group store.Group, window store.Window, key string, attrs []string) ([]store.Cell, error) {
	cells, err := w.Store.Get(ctx, group, window, key, attrs)
	return cells, w.note(err)
}

func (w watched) Scan(ctx context.Context, group store.Group, window store.Window, span store.Span, limit store.Limit) (store.Page, error) {
	page, err := w.Store.Scan(ctx, group, window, span, limit)
	return page, w.note(err)
}

func (w watched) Collect(ctx context.Context, group store.Group, keep store.Window, from string, maxRows int) (store.Sweep, error) {
	sweep, err := w.Store.Collect(ctx, group, keep, from, maxRows)
	return sweep, w.note(err)
}
