package memstore

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/txservice/store"
)

type handle struct {
	disk     *Disk
	unusable error // guarded by disk.mu
}

func (h *handle) Shared() bool { return h.disk.shared }

func (h *handle) Close() error {
	h.disk.mu.Lock()
	defer h.disk.mu.Unlock()
	h.unusable = ErrClosed
	delete(h.disk.handles, h)
	return nil
}

// call runs body under the disk's lock, with the hook and the delays outside it.
func (h *handle) call(ctx context.Context, op Op, body func(*Disk) error) error {
	d := h.disk
	var before, after time.Duration
	d.mu.Lock()
	hook, err := d.hook, h.unusable
	if err == nil && d.chance(d.faults.Slow) {
		before = d.delay()
		if d.chance(0.5) {
			before, after = 0, before
		}
	}
	d.mu.Unlock()
	if err != nil {
		return err
	}

	var verdict error
	if hook != nil {
		op.Via, op.Done = h, ctx.Done()
		verdict = hook(op)
	}
	crash := errors.Is(verdict, ErrCrashAfter)
	if verdict != nil && !crash && !errors.Is(verdict, ErrAfter) {
		return verdict
	}
	if err := sleep(ctx, before); err != nil {
		return err
	}

	d.mu.Lock()
	if err = h.unusable; err == nil {
		d.landLateWrites()
		if d.chance(d.faults.Error) {
			err = ErrInjected
		} else {
			err = d.checkWhole(op.Kind)
		}
		if err == nil {
			err = body(d)
		}
		if crash {
			d.crash()
		}
	}
	d.mu.Unlock()
	if verdict != nil {
		return verdict
	}
	if err != nil || after == 0 {
		return err
	}

	if err := sleep(ctx, after); err != nil {
		return err
	}
	// A crash in the meantime may have undone the call, and takes the reply with it.
	d.mu.Lock()
	defer d.mu.Unlock()
	return h.unusable
}

// query is call for methods with a result, which is zero if they fail.
func query[T any](ctx context.Context, h *handle, op Op, body func(*Disk) (T, error)) (T, error) {
	var result, zero T
	err := h.call(ctx, op, func(d *Disk) (err error) {
		result, err = body(d)
		return err
	})
	if err != nil {
		return zero, err
	}
	return result, nil
}

func (h *handle) Load(ctx context.Context, key store.RecordKey) (store.Record, error) {
	return query(ctx, h, Op{Kind: Load, Record: key}, func(d *Disk) (store.Record, error) {
		return d.records[key].Record, nil
	})
}

func (h *handle) LoadSlot(ctx context.Context, key store.RecordKey, slot store.Slot) ([]byte, error) {
	return query(ctx, h, Op{Kind: LoadSlot, Record: key}, func(d *Disk) ([]byte, error) {
		return d.records[key].slots[slot], nil
	})
}

func (h *handle) Swap(ctx context.Context, key store.RecordKey, expect store.Revision, change store.Change) (bool, error) {
	return query(ctx, h, Op{Kind: Swap, Record: key}, func(d *Disk) (bool, error) {
		swapped := false
		err := d.write(1, func(int) { swapped = d.swap(key, expect, change) })
		return swapped && !d.chance(d.faults.Resent), err
	})
}

func (h *handle) Append(ctx context.Context, group store.Group, first store.Position, entries [][]byte) error {
	return h.call(ctx, Op{Kind: Append, Group: group, Items: len(entries)}, func(d *Disk) error {
		return d.write(len(entries), func(i int) {
			at := first + store.Position(i)
			d.apply(d.entryEffect(group, at, entries[i], true))
			if d.observer != nil {
				d.observer.Appended(group, at, entries[i])
			}
		})
	})
}

func (h *handle) Entries(ctx context.Context, group store.Group, first, last store.Position, maxBytes int) ([][]byte, error) {
	return query(ctx, h, Op{Kind: Entries, Group: group}, func(d *Disk) (entries [][]byte, _ error) {
		log := d.logs[group]
		for at := first; at <= last && log[at] != nil; at++ {
			entries = append(entries, log[at])
			maxBytes -= len(log[at])
			if maxBytes <= 0 {
				break
			}
		}
		return entries, nil
	})
}

func (h *handle) Trim(ctx context.Context, group store.Group, through store.Position) error {
	return h.call(ctx, Op{Kind: Trim, Group: group}, func(d *Disk) error {
		log := d.logs[group]
		var doomed []effect
		// Sorted, so that one seed gives one run.
		for _, at := range slices.Sorted(maps.Keys(log)) {
			if at <= through {
				doomed = append(doomed, d.entryEffect(group, at, log[at], false))
			}
		}
		return d.write(len(doomed), func(i int) { d.apply(doomed[i]) })
	})
}

func (h *handle) Write(ctx context.Context, group store.Group, versions []store.Version) error {
	return h.call(ctx, Op{Kind: Write, Group: group, Items: len(versions)}, func(d *Disk) error {
		return d.write(len(versions), func(i int) { d.apply(d.versionEffect(group, versions[i], true)) })
	})
}

func (h *handle) Get(ctx context.Context, group store.Group, window store.Window, key string, attrs []string) ([]store.Cell, error) {
	return query(ctx, h, Op{Kind: Get, Group: group}, func(d *Disk) ([]store.Cell, error) {
		return d.table(group).get(window, key, attrs), nil
	})
}

func (h *handle) Scan(ctx context.Context, group store.Group, window store.Window, span store.Span, limit store.Limit) (store.Page, error) {
	return query(ctx, h, Op{Kind: Scan, Group: group}, func(d *Disk) (store.Page, error) {
		t := d.table(group)
		if !d.chance(d.faults.ShortPage) {
			return t.scan(window, span, limit), nil
		}
		limit.Rows = 1 + d.rand.IntN(min(limit.Rows, 3))
		page := t.scan(window, span, limit)
		if len(page.Cells) == 0 {
			return page, nil
		}
		first, last := page.Cells[0], page.Cells[len(page.Cells)-1]
		if next := (store.Cursor{Key: first.Key, Attr: first.Attr}); next != span.From && d.chance(0.5) {
			return store.Page{More: true, Next: next}, nil
		}
		if next := last.Key + "\x00"; !page.More && (span.To == "" || next < span.To) {
			page.More, page.Next = true, store.Cursor{Key: next}
		}
		return page, nil
	})
}

func (h *handle) Collect(ctx context.Context, group store.Group, keep store.Window, from string, maxRows int) (store.Sweep, error) {
	return query(ctx, h, Op{Kind: Collect, Group: group}, func(d *Disk) (store.Sweep, error) {
		doomed, sweep := d.table(group).garbage(keep, from, maxRows)
		return sweep, d.write(len(doomed), func(i int) { d.apply(d.versionEffect(group, doomed[i], false)) })
	})
}
