package ledger

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strconv"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// A store holds a ledger as rows of its own. The key is the slot, in five decimal
// digits. The encoded [Row] is cut into values that a store can hold, under the
// attributes "0", "1" and so on.

func keyOf(slot txlog.Slot) string { return strconv.Itoa(100000 + int(slot))[1:] }

// isOnePiece reports true only if the row is stored as one value. The half is a wide margin for its encoding.
func (r *Row) isOnePiece() bool { return r.size <= txlog.MaxValue/2 }

// change is the emptying of a slot, or its filling by a transaction.
type change struct {
	slot txlog.Slot
	// fill is nil for an emptying.
	fill *txlog.Tx
}

// changesOf returns an entry's changes by slot, and those of one slot in order.
func changesOf(e *txlog.Entry) []change {
	count := 0
	for i := range e.Txs {
		if p := e.Txs[i].Posting; p != nil {
			count += p.Len()
		}
	}
	changes := make([]change, 0, count)
	for i := range e.Txs {
		tx := &e.Txs[i]
		if tx.Posting == nil {
			continue
		}
		if !tx.Posting.Overwrite {
			changes = appendEmptyings(changes, tx.Posting.Unlock)
		}
		changes = appendEmptyings(changes, tx.Posting.Forget)
		if tx.Posting.Fill != 0 {
			changes = append(changes, change{tx.Posting.Fill, tx})
		}
	}
	slices.SortStableFunc(changes, func(a, b change) int { return cmp.Compare(a.slot, b.slot) })
	return changes
}

func appendEmptyings(changes []change, slots []txlog.Slot) []change {
	for _, slot := range slots {
		changes = append(changes, change{slot: slot})
	}
	return changes
}

// Writes yields what an entry does to the stored ledger, folded as by [txlog.Entry.Fold].
// They come in the order of [txlog.CompareWrites], which a store takes fastest.
func Writes(r *txlog.Record) iter.Seq[txlog.Write] {
	return func(yield func(txlog.Write) bool) {
		var row *Row // one serves for all
		for changes := changesOf(&r.Entry); len(changes) > 0; {
			key, emptied, last := keyOf(changes[0].slot), false, changes[0]
			for ; len(changes) > 0 && changes[0].slot == last.slot; changes = changes[1:] {
				last = changes[0]
				emptied = emptied || last.fill == nil
			}
			if emptied && !yield(txlog.Write{Kind: txlog.DeleteRow, Key: key}) {
				return
			}
			if last.fill == nil {
				continue
			}
			if row == nil {
				row = new(Row)
			}
			*row = rowOf(last.fill, r.Position)
			for piece, rest := 0, codec.Marshal(row); len(rest) > 0; piece++ {
				size := min(len(rest), txlog.MaxValue)
				if !yield(txlog.Write{Key: key, Attr: strconv.Itoa(piece), Value: rest[:size]}) {
					return
				}
				rest = rest[size:]
			}
		}
	}
}

// Load returns the ledger whose stored cells are given in order, as puts.
func Load(cells []txlog.Write) (*Ledger, error) {
	l := &Ledger{}
	for len(cells) > 0 {
		key := cells[0].Key
		var pieces [][]byte
		for ; len(cells) > 0 && cells[0].Key == key; cells = cells[1:] {
			pieces = append(pieces, cells[0].Value)
		}
		slot, err := strconv.ParseUint(key, 10, 32)
		if err != nil || slot == 0 || txlog.Slot(slot) > txlog.MaxSlot {
			return nil, fmt.Errorf("%q is not a slot of the ledger", key)
		}
		row := new(Row)
		if codec.Unmarshal(bytes.Join(pieces, nil), row) != nil || !row.IsPart() && !row.IsProof() && row.Tx.Claim == nil {
			return nil, fmt.Errorf("slot %d of the ledger cannot be decoded", slot)
		}
		l.fill(txlog.Slot(slot), row)
	}
	return l, nil
}
