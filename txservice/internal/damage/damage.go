// Package damage stops a service whose store has lost something for good.
//
// A site that has forgotten a vote or an entry could break a promise or serve a
// wrong read. So whichever part finds such a loss raises the one [Alarm], and from
// then on the service neither votes nor serves. The alarm is final, and so a part
// looks twice first: an HBase region that has just moved may answer from its old
// place for a moment.
package damage

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

var (
	// ErrReplaced is the damage of a store that is no longer the one that the
	// service started on.
	ErrReplaced = fmt.Errorf("the store was emptied or replaced while the service ran, so %w", store.ErrDamaged)
	// ErrSuspect ends a request that has no time for a second look.
	ErrSuspect = errors.New("the store seems to have lost something")
)

// Errorf returns the error for damage that the service has found itself.
func Errorf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", store.ErrDamaged, fmt.Sprintf(format, args...))
}

// HasSystemRows reports whether the system group has any row in a window. Its
// rows are never deleted, so they show whether a store has ever held data.
func HasSystemRows(ctx context.Context, data store.Data, window store.Window) (bool, error) {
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
