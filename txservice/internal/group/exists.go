package group

import (
	"context"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/locks"
)

// ConfirmExistence returns once the tip shows every commit and drop that had ended before
// the call, as far as they decide whether users see the group.
func (g *Group) ConfirmExistence(ctx context.Context) error {
	if err := g.confirmer.Confirm(ctx); err != nil {
		return err
	}
	confirmed := g.driver.Tip()
	if confirmed.Exists() {
		return nil
	}
	// A transaction across groups is acknowledged before its writes reach the log.
	for everything := (txlog.ReadSet{Ranges: []txlog.Range{{}}}); ; {
		writers, err := g.book.Writers(ctx, confirmed.Position, everything)
		open := slices.IndexFunc(writers, func(l locks.Lock) bool { return l.Until == 0 })
		if err != nil || open < 0 {
			return err
		}
		if err := g.book.AwaitGone(ctx, writers[open].Row); err != nil {
			return err
		}
	}
}
