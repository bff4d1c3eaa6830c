package txclient

import (
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// waitsBeforeClaim is how many locks one read waits for before it claims its turn.
const waitsBeforeClaim = 3

// passLock follows the n-th time that a read has met a write lock. next is the
// position that the service says to try.
func (tx *Tx) passLock(read *wire.Read, next txlog.Position, n int) error {
	tx.client.noteSeen(tx.group, next)
	// A first read has no position yet to compare with.
	stillLocked := !tx.pinned || next <= tx.at
	if !stillLocked {
		if err := tx.moveTo(next); err != nil {
			// A claim for the rerun should cover this read too.
			addRead(&tx.reads, read)
			return err
		}
	}
	switch {
	case read.Locked == wire.ReportLock && stillLocked:
		tx.turn.want(tx.group, withRead(txlog.ReadSet{}, read), nil)
		tx.turn.take(tx.ctx)
	case n%waitsBeforeClaim == 0:
		if tx.turn == nil {
			tx.turn = newTurn(tx.client)
		}
		tx.turn.want(tx.group, withRead(tx.reads, read), tx.logWrites())
		tx.turn.take(tx.ctx)
	}
	return nil
}

// moveTo has the transaction read at a later position, if all that it has read so far is
// unchanged and unlocked there.
func (tx *Tx) moveTo(next txlog.Position) error {
	if reads := withRead(tx.reads, nil); !reads.Empty() {
		holds, err := tx.readsHold(reads, next)
		if err != nil {
			return err
		}
		if !holds {
			return fmt.Errorf("%w: a transaction across groups changed what it is to read, and by position %d its earlier reads no longer hold", ErrConflict, next)
		}
	}
	mark.MovedRead.Hit()
	tx.at = next
	tx.chain = nil
	return nil
}

// readsHold reports whether normalized reads are known to be the same at a later position.
func (tx *Tx) readsHold(reads txlog.ReadSet, through txlog.Position) (bool, error) {
	if check := (txlog.Tx{Reads: reads}); check.Size() > txlog.MaxTx {
		return false, nil
	}
	reply, err := tx.client.ask(tx.ctx, &wire.Request{Group: tx.group, Check: &wire.Check{Reads: reads, At: tx.at, Through: through}})
	return err == nil && reply.Verdict.Fate == txlog.Open, err
}

// withRead returns a normalized copy of a read set, with a read that may be nil. The
// original stays as it is, since a scan under way extends its range there.
func withRead(reads txlog.ReadSet, read *wire.Read) txlog.ReadSet {
	all := txlog.ReadSet{Cells: slices.Clone(reads.Cells), Ranges: slices.Clone(reads.Ranges)}
	if read != nil {
		addRead(&all, read)
	}
	all.Normalize()
	return all
}

func addRead(reads *txlog.ReadSet, read *wire.Read) {
	if len(read.Attrs) == 0 {
		reads.Ranges = append(reads.Ranges, txlog.Range{From: read.From.Key, To: read.To})
	}
	for _, attr := range read.Attrs {
		reads.Cells = append(reads.Cells, txlog.Cell{Key: read.From.Key, Attr: attr})
	}
}
