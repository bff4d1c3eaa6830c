package data

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
)

// What a proposer reads: the ledger, and the values that increments start from.

// parallelGets is how many rows are read at once for one transaction's increments.
const parallelGets = 16

// blank stands in for a long value, of which an increment needs only the length.
var blank [txlog.MaxValue]byte

// Ledger reads the group's ledger at a decided position.
func (r *Reader) Ledger(ctx context.Context, at txlog.Position) (*ledger.Ledger, error) {
	var cells []txlog.Write
	for from := (&txlog.Cell{}); from != nil; {
		var page wire.Page
		if err := r.Read(ctx, &wire.Read{At: at, From: *from, Ledger: true, Hold: true}, &page); err != nil {
			return nil, err
		}
		for _, c := range page.Cells {
			cells = append(cells, txlog.Write{Key: c.Key, Attr: c.Attr, Value: c.Value})
		}
		from = page.Next
	}
	l, err := ledger.Load(cells)
	if err != nil {
		return nil, damage.Errorf("in group %q, %v", string(r.Stored.group), err)
	}
	return l, nil
}

// LedgerOf reads the ledger of an applied prefix, and raises the alarm if a row is missing.
func (r *Reader) LedgerOf(ctx context.Context, applied txlog.Chain) (l *ledger.Ledger, err error) {
	err = r.Stored.lookTwice(ctx, func(*Bounds) (err error) {
		l, err = r.Ledger(ctx, applied.Position)
		if want := applied.Ledger.Filled(); err == nil && l.Len() != want {
			return damage.Errorf("the ledger of group %q has %d rows at position %d, not %d", string(r.Stored.group), l.Len(), applied.Position, want)
		}
		return err
	})
	// That this position was collected meanwhile says nothing of the caller's own.
	return l, wire.AsUnavailable(err)
}

// Values reads sorted cells at the applied position, whatever their locks. One that is
// absent is nil, and of one that is no integer only the length is true.
func (r *Reader) Values(ctx context.Context, cells []txlog.Cell) ([][]byte, txlog.Position, error) {
	for {
		status := r.Progress.Status()
		at, values := max(status.Applied, status.Horizon), make([][]byte, len(cells))
		var gets errgroup.Group
		gets.SetLimit(parallelGets)
		for i, c := range cells {
			gets.Go(func() (err error) {
				values[i], err = r.value(ctx, at, c)
				return err
			})
		}
		if err := gets.Wait(); err == nil || wire.CodeOf(err) != wire.TooOld {
			return values, at, err
		}
	}
}

func (r *Reader) value(ctx context.Context, at txlog.Position, c txlog.Cell) ([]byte, error) {
	var page wire.Page
	err := r.Read(ctx, &wire.Read{At: at, From: txlog.Cell{Key: c.Key}, Attrs: []string{c.Attr}}, &page)
	switch {
	case err != nil || len(page.Cells) == 0:
		return nil, err
	case len(page.Cells[0].Value) > txlog.IntegerSize:
		return blank[:len(page.Cells[0].Value)], nil
	}
	return txlog.Present(page.Cells[0].Value), nil
}
