package txservice

import (
	"context"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// bounds is a site's record of which of a group's versions can be read. It is
// stored before anything is deleted, and readers check it after they read, so a
// read that raced with a deletion is never returned.
type bounds struct {
	revision store.Revision

	// Base is the position of the last snapshot that the site installed.
	Base txlog.Position
	// Collected is the lowest position that can be read at. The log starts
	// just above it.
	Collected txlog.Position
	// Writes counts the writes up to Collected, Swept those whose older versions
	// have been removed, and Rows the rows that doing so had to visit.
	Writes, Swept, Rows uint64
	// Copying is the snapshot being installed, and Copied its first missing cell.
	Copying *txlog.Chain
	Copied  txlog.Cell
}

func (b *bounds) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &b.Base)
	codec.Uint(c, 2, &b.Collected)
	codec.Uint(c, 3, &b.Writes)
	codec.Uint(c, 4, &b.Swept)
	codec.Uint(c, 5, &b.Rows)
	codec.Optional(c, 6, &b.Copying)
	codec.Struct(c, 7, &b.Copied)
	// A head is never empty.
	present := true
	codec.Bool(c, 8, &present)
}

func (b *bounds) window(at txlog.Position) store.Window {
	return store.Window{Base: store.Position(b.Base), At: store.Position(at)}
}

func (g *group) boundsKey() store.RecordKey { return store.RecordKey("bounds/" + g.name) }

// loadBounds returns bounds at least as new as the store's were at the call.
func (g *group) loadBounds(ctx context.Context) (*bounds, error) {
	known := g.bounds.Load()
	record, err := g.svc.loadSince(ctx, g.boundsKey(), known.revision)
	switch {
	case err != nil:
		return nil, fmt.Errorf("store: %w", err)
	case record.Revision == known.revision:
		return known, nil
	}
	b := &bounds{revision: record.Revision}
	if err := codec.Unmarshal(record.Head, b); err != nil {
		return nil, g.svc.halt(damagef("the read bounds of group %q cannot be decoded", string(g.name)))
	}
	g.keepBounds(b)
	return b, nil
}

func (g *group) keepBounds(b *bounds) {
	for known := g.bounds.Load(); known.revision < b.revision && !g.bounds.CompareAndSwap(known, b); {
		known = g.bounds.Load()
	}
}

// changeBounds stores what change makes of the bounds, if that is anything new,
// and returns them. change must give the same result when it is repeated.
func (g *group) changeBounds(ctx context.Context, change func(*bounds)) (*bounds, error) {
	for {
		old, err := g.loadBounds(ctx)
		if err != nil {
			return nil, err
		}
		next := *old
		change(&next)
		checkBounds(old, &next)
		head := codec.Marshal(&next)
		if string(head) == string(codec.Marshal(old)) {
			return old, nil
		}
		swapped, err := g.svc.store.Swap(ctx, g.boundsKey(), old.revision, store.Change{Head: head})
		if err != nil {
			return nil, fmt.Errorf("store: %w", err)
		}
		if next.revision++; swapped {
			g.keepBounds(&next)
			return &next, nil
		}
	}
}

// tooOld is the error for a position that this site cannot read at. Above the
// group's horizon another site may: this one started later, from a snapshot.
func (g *group) tooOld(at txlog.Position) error {
	if horizon := g.chain().Horizon; at < horizon {
		return wire.Errorf(wire.TooOld, "position %d lies before the group's history, which starts at %d", at, horizon)
	}
	return fmt.Errorf("this site's history starts after position %d", at)
}
