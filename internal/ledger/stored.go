package ledger

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// A store holds a ledger as rows of its own. The key is the slot, in five decimal
// digits. The encoded [Row] is cut into values that a store can hold, under the
// attributes "0", "1" and so on.

func keyOf(slot txlog.Slot) string { return strconv.Itoa(100000 + int(slot))[1:] }

// Writes returns what an entry does to the stored ledger, folded as by [txlog.Entry.Fold].
func Writes(r *txlog.Record) []txlog.Write {
	var writes []txlog.Write
	for i := range r.Entry.Txs {
		tx := &r.Entry.Txs[i]
		if tx.Posting == nil {
			continue
		}
		for _, slot := range slices.Concat(tx.Posting.Unlock, tx.Posting.Forget) {
			writes = append(writes, txlog.Write{Kind: txlog.DeleteRow, Key: keyOf(slot)})
		}
		if slot := tx.Posting.Fill; slot != 0 {
			writes = appendRow(writes, slot, rowOf(tx, r.Position))
		}
	}
	if len(writes) == 0 {
		return nil
	}
	return (&txlog.Entry{Txs: []txlog.Tx{{Writes: writes}}}).Fold()
}

func appendRow(writes []txlog.Write, slot txlog.Slot, row *Row) []txlog.Write {
	key, piece := keyOf(slot), 0
	for value := range slices.Chunk(codec.Marshal(row), txlog.MaxValue) {
		writes = append(writes, txlog.Write{Key: key, Attr: strconv.Itoa(piece), Value: value})
		piece++
	}
	return writes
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
