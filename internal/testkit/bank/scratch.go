package bank

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/txclient"
)

// scratchGroup is dropped now and then, while clerks write and scan it. The history shows
// whether a row outlived a drop, or a drop took a later one.
const scratchGroup = "scratch"

func (k *clerk) useScratch(ctx context.Context, d Dice) {
	if d.IntN(8) == 0 {
		if err := k.dropScratch(ctx); !errors.Is(err, txclient.ErrUnknownOutcome) && !errors.Is(err, txclient.ErrNotFound) {
			k.tolerate(err)
		}
		return
	}
	s, row, across := style{readOnly: d.IntN(3) == 0}, account(d.IntN(accounts)), d.IntN(2) == 0
	err := k.transact(ctx, s, d, func(in shelf) error {
		if s.readOnly {
			_, err := in(scratchGroup).total()
			return err
		}
		if across { // so that drops meet locks
			if _, err := in(branches[0]).get(row); err != nil {
				return err
			}
		}
		return in(scratchGroup).set(row, 1)
	})
	if err == nil && !s.readOnly {
		k.bank.journal.note(wroteScratch)
	}
}

func (k *clerk) dropScratch(ctx context.Context) error {
	record := k.bank.history.Begin(k.name, scratchGroup)
	record.Add(history.Drop())
	err := k.client.Drop(ctx, scratchGroup)
	switch {
	case err == nil:
		record.Committed(0)
		k.bank.journal.note(dropped)
	case errors.Is(err, txclient.ErrNotFound):
		// That is a read of the whole group.
		record.Attempt()
		record.Add(history.Scan("", "", 0))
		record.Committed(0)
	case isAbort(err):
		record.Aborted()
	default:
		record.Unknown()
	}
	return err
}

// reuseScratch is for the end. It fills the group, drops it and uses it again, and has
// every client look.
func (b *Bank) reuseScratch(ctx context.Context) {
	first := b.clerks[0]
	first.insist(false, func(in shelf) error { return in(scratchGroup).set(account(0), 1) })
	first.must(first.dropScratch(ctx))
	first.insist(false, func(in shelf) error { return in(scratchGroup).set(account(1), deposit) })
	for _, k := range b.clerks {
		var total int
		k.insist(true, func(in shelf) (err error) {
			total, err = in(scratchGroup).total()
			return err
		})
		if total != deposit {
			k.must(fmt.Errorf("the group that was dropped and then given %d holds %d", deposit, total))
		}
	}
}
