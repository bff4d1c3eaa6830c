package system

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const sitesRow = "sites"

// Sites reads the record of the sites.
func (t *Tx) Sites(ctx context.Context) (wire.Sites, error) {
	var sites wire.Sites
	found, err := t.Get(ctx, sitesRow, &sites)
	if !found {
		sites.Members = t.rows.Roster
	}
	return sites, err
}

// ChangeSites replaces the record of the sites by next, if that is not nil and
// follows it. admit may refuse that, and may read more in the same transaction. It
// returns the record as it stands afterwards.
func (r *Rows) ChangeSites(ctx context.Context, next *wire.Sites, admit func(tx *Tx, now txlog.Membership) error) (wire.Sites, error) {
	if err := r.Confirm(ctx); err != nil {
		return wire.Sites{}, err
	}
	for {
		tx := r.Begin()
		sites, err := tx.Sites(ctx)
		if err != nil || next == nil || !follows(sites, *next) {
			return sites, err
		}
		if err := admit(tx, sites.Members); err != nil {
			return wire.Sites{}, err
		}
		if err := tx.Put(ctx, sitesRow, next); err != nil {
			return wire.Sites{}, err
		}
	}
}

// follows reports whether next may replace the record now: it starts the next
// epoch, or finishes this one.
func follows(now, next wire.Sites) bool {
	if next.Changing {
		return next.Members.Epoch == now.Members.Epoch+1 && len(next.Members.Members) > 0
	}
	return now.Changing && next.Members.Epoch == now.Members.Epoch && next.Members.SameVoters(now.Members)
}
