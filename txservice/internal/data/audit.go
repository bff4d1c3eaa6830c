package data

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// A store's records, log and data can be lost apart from each other. The stores
// guard against that themselves, by marks that an earlier release did not write.
// The audit needs no marks: a floor promises that the log and the data up to it
// are there, and a few reads test that promise.

// Audit raises the alarm unless the store holds what a floor says it does.
func (s *Stored) Audit(floor txlog.Chain) error {
	for _, check := range []func(context.Context, *Bounds, txlog.Chain) error{s.auditLog, s.auditLastWrite, s.auditGroupList} {
		ctx := s.shared.Scope.LongDeadline()
		if err := s.lookTwice(ctx, func(b *Bounds) error { return check(ctx, b, floor) }); err != nil {
			return err
		}
	}
	return nil
}

func (s *Stored) auditLog(ctx context.Context, b *Bounds, floor txlog.Chain) error {
	if floor.Position <= b.Collected {
		return nil
	}
	entry, err := s.entry(ctx, floor.Position)
	if err == nil && entry.Digest != floor.Digest {
		return damage.Errorf("the log of group %q differs from its record at position %d", string(s.group), floor.Position)
	}
	return err
}

// auditGroupList shows the loss of all data even where the log has been collected,
// since the system group's rows are never deleted.
func (s *Stored) auditGroupList(ctx context.Context, b *Bounds, floor txlog.Chain) error {
	if s.group != txlog.System || floor.Written == 0 {
		return nil
	}
	found, err := damage.HasSystemRows(ctx, s.shared.Store, b.Window(max(floor.Position, b.Collected)))
	if err == nil && !found {
		return damage.Errorf("its data is gone, down to the list of groups")
	}
	return err
}

// auditLastWrite looks in the data for one write of the last entry that had any.
func (s *Stored) auditLastWrite(ctx context.Context, b *Bounds, floor txlog.Chain) error {
	p := floor.Written
	if p <= b.Collected {
		return nil
	}
	entry, err := s.entry(ctx, p)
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
		page, err = s.shared.Store.Scan(ctx, store.Group(s.group), b.DataWindow(p), span, store.Limit{Rows: 1, Bytes: 1})
	} else {
		page.Cells, err = s.shared.Store.Get(ctx, store.Group(s.group), b.DataWindow(p), w.Key, []string{w.Attr})
	}
	if err != nil {
		return fmt.Errorf("store: %w", err)
	}
	if present := len(page.Cells) > 0; present != (w.Kind == txlog.Put) || present && !bytes.Equal(page.Cells[0].Value, w.Value) {
		return damage.Errorf("the data of group %q lacks what position %d wrote", string(s.group), p)
	}
	return nil
}
