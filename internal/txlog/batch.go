package txlog

// batchFilterWords suits the few hundred keys of a busy leader's entry.
const batchFilterWords = 256

// Batch is an entry in the making: transactions that may commit in order. The
// zero Batch is empty.
type Batch struct {
	txs      []Tx
	size     int
	filter   filter
	sketches []sketch
}

// Len returns the number of transactions.
func (b *Batch) Len() int { return len(b.txs) }

// Size returns what the transactions count against [MaxTx].
func (b *Batch) Size() int { return b.size }

// Blocks reports whether the batch holds v's transaction or one that it cannot
// follow.
func (b *Batch) Blocks(v *Validator) bool {
	fate, _ := v.fateAmong(b.txs, b.filter, b.sketches)
	return fate != Open
}

// Add appends a transaction that the batch does not block, unless that would
// take a batch that is not empty past maxSize.
func (b *Batch) Add(tx *Tx, maxSize int) bool {
	size := tx.Size()
	if len(b.txs) > 0 && b.size+size > maxSize {
		return false
	}
	b.txs = append(b.txs, *tx)
	b.sketches = append(b.sketches, sketchOf(tx))
	b.size = b.size + size
	// A filter pays only once there are several transactions to pass.
	const few = 4
	if len(b.txs) == few {
		b.filter = make(filter, batchFilterWords)
		for i := range few - 1 {
			b.filter = b.filter.with(&b.txs[i])
		}
	}
	b.filter = b.filter.with(tx)
	return true
}

// Seal makes the batch the entry after ch, against which its transactions must
// have been validated.
func (b *Batch) Seal(ch Chain, now int64) (Chain, *Record) {
	e := Entry{Prev: ch.Digest, Time: now, Txs: b.txs}
	return ch.AppendDecoded(e.Value(), e)
}
