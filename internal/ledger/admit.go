package ledger

import (
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Admission is what a proposer does with a transaction. One of its fields is set.
type Admission struct {
	// Tx goes into the log: the transaction with all that a proposer adds, or the fence
	// that refuses one of its increments.
	Tx *txlog.Tx
	Obstacle
	// Needs holds cells that the proposer must read first.
	Needs []txlog.Cell
	// Full is set if the ledger has no room for a part or a claim now.
	Full bool
}

// Finder shows the prefix, from its end backwards, to a search for the values that
// increments start from. It may leave the search incomplete.
type Finder func(*txlog.Bases)

// Concerns reports whether [Ledger.Admit] could do anything but pass a transaction.
// It does not for a bare fence, a horizon, a change of sites or a no-op.
func Concerns(tx *txlog.Tx) bool { return len(tx.Writes) > 0 || !tx.Plain() }

// Admit says what may follow the ledger's prefix on behalf of a transaction that the
// prefix leaves open. It changes neither.
func (l *Ledger) Admit(tx *txlog.Tx, find Finder) Admission {
	switch {
	case len(l.Locks()) == 0 && tx.Plain(), !Concerns(tx):
		return Admission{Tx: tx}
	case tx.Resolve != nil:
		return l.admitResolve(tx, find)
	}
	if tx.Claim == nil {
		if o := l.Obstacle(tx); o.Await != nil {
			return Admission{Obstacle: o}
		}
	}
	summed, refusal, needs := sum(tx.Intent(), find)
	switch {
	case needs != nil:
		return Admission{Needs: needs}
	case refusal != nil:
		return Admission{Tx: refuse(tx, refusal)}
	}
	logged := *tx
	if tx.Part == nil {
		logged.Writes = summed
	}
	if tx.Claim != nil {
		logged.Age = l.ageOf(tx)
	}
	if !l.post(&logged) {
		return Admission{Full: true}
	}
	return Admission{Tx: &logged}
}

func (l *Ledger) admitResolve(tx *txlog.Tx, find Finder) Admission {
	logged, row := *tx, l.parts[tx.Resolve.Part.Nonce]
	if row == nil || !row.IsPart() {
		logged.Resolve = nil
		return Admission{Tx: &logged}
	}
	logged.Posting = &txlog.Posting{Unlock: []txlog.Slot{row.slot}}
	if tx.Resolve.Commits() {
		// Nothing is refused here: the increments were checked at the yes, and only other
		// parts' without a bound have been let in since.
		writes, _, needs := sum(row.Tx.Part.Writes, find)
		if needs != nil {
			return Admission{Needs: needs}
		}
		logged.Writes = writes
		logged.Posting.Fill = row.slot
		logged.Posting.Overwrite = row.isOnePiece()
	}
	return Admission{Tx: &logged}
}

// sum returns the writes with the results of their increments, and the first refusal.
// It returns only the cells if their values could not be found.
func sum(writes []txlog.Write, find Finder) (summed []txlog.Write, refusal *txlog.Refusal, needs []txlog.Cell) {
	if !txlog.HasAdds(writes) {
		return writes, nil, nil
	}
	bases := txlog.NewBases(writes)
	find(bases)
	if !bases.Complete() {
		return nil, nil, bases.Cells()
	}
	summed = slices.Clone(writes)
	for i := range summed {
		if w := &summed[i]; len(w.Adds) > 0 {
			result, refused := w.Sum(bases.Value(txlog.Cell{Key: w.Key, Attr: w.Attr}))
			w.Value = txlog.Integer(result)
			if refusal == nil {
				refusal = refused
			}
		}
	}
	return summed, refusal, nil
}

// refuse returns the fence that ends a transaction for a reason.
func refuse(tx *txlog.Tx, why *txlog.Refusal) *txlog.Tx {
	why.InPart = tx.Part != nil
	fence := &txlog.Tx{ID: tx.ID, Fence: new(tx.ID), Refusal: why}
	for i := range fence.ID.Nonce {
		fence.ID.Nonce[i] ^= 0xff
	}
	return fence
}

// post gives a transaction its posting, if it needs one. It reports false if the
// ledger is too full for that.
func (l *Ledger) post(tx *txlog.Tx) bool {
	var p txlog.Posting
	own := l.claims[OwnerOf(tx)]
	if own != nil {
		p.Unlock = append(p.Unlock, own.slot)
	}
	released := map[txlog.Nonce]bool{}
	for _, id := range tx.Release {
		if row := l.parts[id.Nonce]; row != nil && row.IsProof() && !released[id.Nonce] {
			p.Forget = append(p.Forget, row.slot)
		}
		released[id.Nonce] = true
	}
	for i := 0; len(released) > len(p.Forget) && i < len(l.Locks()); i++ {
		if row := l.Locks()[i]; !row.IsPart() && row != own && released[row.ID().Nonce] {
			p.Unlock = append(p.Unlock, row.slot)
		}
	}
	if tx.Part != nil || tx.Claim != nil {
		p.Fill = l.freeSlot()
		if p.Fill > txlog.MaxSlot || l.bytes+tx.Size() > MaxBytes {
			return false
		}
	}
	if p.Len() > 0 {
		tx.Posting = &p
	}
	return true
}
