package system

import (
	"context"
	"fmt"
	"strings"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	groupRowPrefix = "group/"
	groupRowsEnd   = "group0" // the key after all that have the prefix
	groupsPerPage  = 1024
)

// FirstMembers returns the membership that a group began with. With create set, a
// group that nobody has used yet is entered, with the present sites.
func (r *Rows) FirstMembers(ctx context.Context, name txlog.Group, create bool) (txlog.Membership, error) {
	row := groupRowPrefix + string(name)
	for confirmed := false; ; {
		var first txlog.Membership
		tx := r.Begin()
		found, err := tx.Get(ctx, row, &first)
		switch {
		case found || err != nil:
			return first, err
		case create:
			err = tx.enterGroup(ctx, row)
		case confirmed:
			return first, wire.Errorf(wire.Invalid, "there is no group %q", string(name))
		default:
			err = r.Confirm(ctx)
			confirmed = true
		}
		if err != nil {
			return first, fmt.Errorf("looking up group %q: %w", string(name), err)
		}
	}
}

// Lists reports whether the site knows that a group has been entered.
func (r *Rows) Lists(ctx context.Context, name txlog.Group) (bool, error) {
	return r.Begin().Get(ctx, groupRowPrefix+string(name), new(txlog.Membership))
}

func (t *Tx) enterGroup(ctx context.Context, row string) error {
	sites, err := t.Sites(ctx)
	if err != nil {
		return err
	}
	if err := t.addFirstLevel(ctx); err != nil {
		return err
	}
	return t.Put(ctx, row, &sites.Members)
}

// GroupNames returns a page of the groups that the site knows, from a name on.
func (r *Rows) GroupNames(ctx context.Context, from txlog.Group) ([]txlog.Group, error) {
	read := &wire.Read{
		At: r.Begin().tx.ID.Begin, OrLater: true,
		From: txlog.Cell{Key: groupRowPrefix + string(from)}, To: groupRowsEnd, Rows: groupsPerPage,
	}
	for {
		var page wire.Page
		if err := r.Read(ctx, read, &page); err != nil {
			return nil, err
		}
		if len(page.Cells) == 0 && page.Next != nil {
			read.From = *page.Next
			continue
		}
		names := make([]txlog.Group, len(page.Cells))
		for i, c := range page.Cells {
			names[i] = txlog.Group(strings.TrimPrefix(c.Key, groupRowPrefix))
		}
		return names, nil
	}
}
