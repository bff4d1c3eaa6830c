package data

import (
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Bounds is a site's record of which of a group's versions can be read.
type Bounds struct {
	revision store.Revision

	// Base is the position of the last snapshot that the site installed.
	Base txlog.Position
	// Collected is the lowest position that can be read at. The log starts
	// just above it.
	Collected txlog.Position
	// Writes counts the writes and churn up to Collected, Swept those whose older versions
	// have been removed, and Rows the rows that doing so had to visit.
	Writes, Swept, Rows uint64
	// Copying is the snapshot being installed, and Copied its first missing cell.
	Copying *txlog.Chain
	Copied  txlog.Cell
	// Drops holds the group's drops in order, from the last up to Collected on. Cleared
	// is the last whose rows have been removed.
	Drops   []txlog.Position
	Cleared txlog.Position
}

// Fields implements [codec.Message].
func (b *Bounds) Fields(c *codec.Coder) {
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
	codec.Uints(c, 9, &b.Drops)
	codec.Uint(c, 10, &b.Cleared)
}

// Window returns the versions of the ledger that a read at a position sees.
func (b *Bounds) Window(at txlog.Position) store.Window {
	return store.Window{Base: store.Position(b.Base), At: store.Position(at)}
}

// checkFollows compares bounds that are about to be stored with the last.
func (b *Bounds) checkFollows(old *Bounds) {
	invariant.Check(old.Base <= b.Base && old.Collected <= b.Collected, "bounds never fall")
	invariant.Check(b.Base <= b.Collected, "base <= collected")
	invariant.Check(b.Swept <= b.Writes, "swept <= writes")
}

// Unswept counts the collected writes whose older versions may still be there.
func (b *Bounds) Unswept() uint64 { return b.Writes - min(b.Swept, b.Writes) }
