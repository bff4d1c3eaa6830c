package replica

import (
	"slices"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// How a leader admits a transaction: against the log, the pipeline and the ledger.

// ErrLedgerFull refuses a part or a claim for now.
var ErrLedgerFull = wire.Errorf(wire.Overloaded, "the group has too many transactions across groups under way")

// Needs is what a leader lacks, since it never waits for the store.
type Needs struct {
	Ledger bool
	// Cells are those that increments start from.
	Cells []txlog.Cell
}

// Any reports whether anything is needed.
func (n Needs) Any() bool { return n.Ledger || len(n.Cells) > 0 }

// Loaded is what was read for some [Needs], each at a decided position. The leader
// brings it up to date, so the position should be a late one.
type Loaded struct {
	// Ledger becomes the replica's own, and may be nil.
	Ledger   *ledger.Ledger
	LedgerAt txlog.Position
	// Values are in the order of the cells, and nil for those that are absent.
	Values   [][]byte
	ValuesAt txlog.Position
}

func (r *Replica) admit(v *txlog.Validator, loaded *Loaded) Route {
	if v.Through != r.log.tip.Position {
		// The log has moved on since the transaction was validated.
		return Route{Way: AwaitPosition, Position: v.Through}
	}
	if position := r.term.blockedAt(v); position != 0 {
		return Route{Way: AwaitPosition, Position: position}
	}
	tx := v.Tx
	if ledger.Concerns(tx) {
		if !r.openLedger(loaded) {
			return Route{Way: Load, Needs: Needs{Ledger: true}}
		}
		a := r.term.ledger.Admit(tx, func(b *txlog.Bases) { r.findBases(b, loaded) })
		switch {
		case a.Await != nil:
			return Route{Way: AwaitLock, Position: a.Await.Position, Obstacle: a.Obstacle}
		case a.Needs != nil:
			return Route{Way: Load, Needs: Needs{Cells: a.Needs}}
		case a.Full:
			return Route{Way: Refuse, Err: ErrLedgerFull}
		}
		tx = a.Tx
	}
	position, err := r.term.enqueue(tx)
	if err != nil {
		return Route{Way: Refuse, Err: err}
	}
	r.askToPropose()
	return Route{Way: AwaitPosition, Position: position}
}

// openLedger gives the term its ledger, if that can be done. Until it has one, its open
// batches hold nothing that concerns a ledger.
func (r *Replica) openLedger(loaded *Loaded) bool {
	t := r.term
	switch {
	case t.ledger != nil:
		return true
	case t.end.Ledger.Filled() == 0:
		t.ledger = &ledger.Ledger{}
		return true
	case loaded == nil || loaded.Ledger == nil:
		return false
	}
	since, inMemory := r.log.entriesFrom(loaded.LedgerAt + 1)
	if !inMemory {
		return false
	}
	t.ledger, loaded.Ledger = loaded.Ledger, nil
	for _, e := range since {
		t.ledger.TakeRecord(e.Record)
	}
	for _, f := range t.flights {
		t.ledger.TakeRecord(f.Record)
	}
	return true
}

// findBases is the [ledger.Finder] of the pipeline's end. A cell that is added to all the
// time is found in the pipeline, and needs no read.
func (r *Replica) findBases(b *txlog.Bases, loaded *Loaded) {
	for _, batch := range slices.Backward(r.term.open) {
		b.SeeBatch(batch)
	}
	for _, f := range slices.Backward(r.term.flights) {
		b.SeeRecord(f.Record)
	}
	if loaded == nil || len(loaded.Values) != len(b.Cells()) {
		return
	}
	if since, inMemory := r.log.entriesFrom(loaded.ValuesAt + 1); inMemory {
		FindBases(b, since, loaded.Values)
	}
}

// FindBases completes a search with the entries after a position, and the values there.
func FindBases(b *txlog.Bases, since []*Entry, values [][]byte) {
	for _, e := range slices.Backward(since) {
		b.SeeRecord(e.Record)
	}
	b.SeeStored(values)
}
