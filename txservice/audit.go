package txservice

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// A store's records, log and data can be lost apart from each other. The stores
// guard against that themselves, by marks that an earlier release did not write.
// The audit needs no marks: a floor promises that the log and the data up to it
// are there, and a few reads test that promise.

// audit halts the service unless the store holds what a floor says it does.
func (g *group) audit(floor txlog.Chain) error {
	for _, check := range []func(context.Context, *bounds, txlog.Chain) error{g.auditLog, g.auditLastWrite, g.auditGroupList} {
		ctx := g.svc.patient.context()
		if err := g.lookTwice(ctx, func(b *bounds) error { return check(ctx, b, floor) }); err != nil {
			return err
		}
	}
	return nil
}

func (g *group) auditLog(ctx context.Context, b *bounds, floor txlog.Chain) error {
	if floor.Position <= b.Collected {
		return nil
	}
	entry, err := g.storedEntry(ctx, floor.Position)
	if err == nil && entry.Digest != floor.Digest {
		return damagef("the log of group %q differs from its record at position %d", string(g.name), floor.Position)
	}
	return err
}

// auditGroupList shows the loss of all data even where the log has been collected,
// since the system group's rows are never deleted.
func (g *group) auditGroupList(ctx context.Context, b *bounds, floor txlog.Chain) error {
	if g.name != txlog.System || floor.Written == 0 {
		return nil
	}
	found, err := hasRows(ctx, g.svc.store, b.window(max(floor.Position, b.Collected)))
	if err == nil && !found {
		return damagef("its data is gone, down to the list of groups")
	}
	return err
}

// lookTwice halts the service if look finds damage, and finds it again after a
// pause and under unchanged bounds. Another service of the site may have collected
// meanwhile, and a region that has just moved may answer from its old place.
func (g *group) lookTwice(ctx context.Context, look func(*bounds) error) error {
	for b, suspected := g.bounds.Load(), false; ; {
		found := look(b)
		if !errors.Is(found, store.ErrDamaged) || g.svc.life.Err() != nil {
			return found
		}
		after, err := g.loadBounds(ctx)
		switch {
		case err != nil:
			return err
		case after.Collected != b.Collected:
			b = after
		case suspected:
			return g.svc.halt(found)
		case peers.Sleep(ctx, g.svc.timeout/4) != nil:
			return errSuspect
		default:
			suspected = true
		}
	}
}

// auditLastWrite looks in the data for one write of the last entry that had any.
func (g *group) auditLastWrite(ctx context.Context, b *bounds, floor txlog.Chain) error {
	p := floor.Written
	if p <= b.Collected {
		return nil
	}
	entry, err := g.storedEntry(ctx, p)
	if err != nil {
		return err
	}
	writes := entry.At(p).Entry.Fold()
	if len(writes) == 0 {
		return nil
	}
	// A put says most, since what is deleted is also absent from lost data.
	w := writes[max(0, slices.IndexFunc(writes, func(w txlog.Write) bool { return w.Kind == txlog.Put }))]
	span := store.Span{From: store.Cursor{Key: w.Key}, To: txlog.Row(w.Key).To}
	var page store.Page
	if w.Kind == txlog.DeleteRow {
		page, err = g.svc.store.Scan(ctx, store.Group(g.name), b.window(p), span, store.Limit{Rows: 1, Bytes: 1})
	} else {
		page.Cells, err = g.svc.store.Get(ctx, store.Group(g.name), b.window(p), w.Key, []string{w.Attr})
	}
	if err != nil {
		return fmt.Errorf("store: %w", err)
	}
	if present := len(page.Cells) > 0; present != (w.Kind == txlog.Put) || present && !bytes.Equal(page.Cells[0].Value, w.Value) {
		return damagef("the data of group %q lacks what position %d wrote", string(g.name), p)
	}
	return nil
}

// hasRows reports whether the system group has any row in a window.
func hasRows(ctx context.Context, data store.Data, window store.Window) (bool, error) {
	for page := (store.Page{More: true}); page.More; {
		var err error
		page, err = data.Scan(ctx, store.Group(txlog.System), window, store.Span{From: page.Next}, store.Limit{Rows: 1, Bytes: 1})
		if err != nil {
			return false, fmt.Errorf("store: %w", err)
		}
		if len(page.Cells) > 0 {
			return true, nil
		}
	}
	return false, nil
}
