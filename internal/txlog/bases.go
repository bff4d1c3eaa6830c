package txlog

import "slices"

// Bases finds the values that a transaction's increments start from. It is shown a
// prefix of the log from the end backwards, so the first write that it meets counts,
// and last the values that the store has for all before.
type Bases struct {
	cells  []Cell // sorted
	probes []probe
	values [][]byte
	found  []bool
	// missing counts the cells that are not found.
	missing int
}

// NewBases starts to look for the cells of the writes that have increments.
func NewBases(writes []Write) *Bases {
	b := &Bases{}
	for i := range writes {
		if w := &writes[i]; len(w.Adds) > 0 {
			b.cells = append(b.cells, Cell{w.Key, w.Attr})
			b.probes = append(b.probes, keyProbe(w.Key))
		}
	}
	slices.SortFunc(b.cells, Cell.Compare)
	b.cells = slices.Compact(b.cells)
	b.missing = len(b.cells)
	b.values = make([][]byte, b.missing)
	b.found = make([]bool, b.missing)
	return b
}

// Cells returns all that is looked for, in order.
func (b *Bases) Cells() []Cell { return b.cells }

// Complete reports whether every cell is found.
func (b *Bases) Complete() bool { return b.missing == 0 }

// Value returns what was found for a cell that is looked for, or nil if that is absent.
func (b *Bases) Value(c Cell) []byte {
	i, _ := slices.BinarySearchFunc(b.cells, c, Cell.Compare)
	return b.values[i]
}

// SeeRecord takes in the entry before those that were seen.
func (b *Bases) SeeRecord(r *Record) { b.see(r.Entry.Txs, r.filter) }

// SeeBatch is [Bases.SeeRecord] for an entry in the making.
func (b *Bases) SeeBatch(batch *Batch) { b.see(batch.txs, batch.filter) }

// SeeStored takes in the values from before all entries that were seen, in the order
// of [Bases.Cells].
func (b *Bases) SeeStored(values [][]byte) {
	for i, value := range values {
		b.set(i, value)
	}
}

func (b *Bases) see(txs []Tx, f filter) {
	if b.Complete() || !f.mayHold(b.probes) {
		return
	}
	for i := len(txs) - 1; i >= 0 && !b.Complete(); i-- {
		if txs[i].Drop {
			b.SeeStored(make([][]byte, len(b.cells)))
		}
		for j := range slices.Backward(txs[i].Writes) {
			b.seeWrite(&txs[i].Writes[j])
		}
	}
}

func (b *Bases) seeWrite(w *Write) {
	if w.Kind == DeleteRow {
		i, _ := slices.BinarySearchFunc(b.cells, Cell{Key: w.Key}, Cell.Compare)
		for ; i < len(b.cells) && b.cells[i].Key == w.Key; i++ {
			b.set(i, nil)
		}
		return
	}
	switch i, wanted := slices.BinarySearchFunc(b.cells, Cell{w.Key, w.Attr}, Cell.Compare); {
	case wanted && w.Kind == Put:
		b.set(i, Present(w.Value))
	case wanted:
		b.set(i, nil)
	}
}

// set keeps a value, unless a later one was found.
func (b *Bases) set(i int, value []byte) {
	if !b.found[i] {
		b.values[i] = value
		b.found[i] = true
		b.missing--
	}
}
