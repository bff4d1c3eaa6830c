package ledger

import (
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Footprint is what a transaction reads and writes in one group. It never changes.
type Footprint struct {
	reads txlog.ReadSet
	// writes are in the order of [txlog.CompareWrites].
	writes []txlog.Write
	// all stands for a write of every row. Its reads are then of every row too.
	all bool
	// sumsLater is set for a part, whose increments return nothing. Any other's sums must
	// count each part that has a yes, since that may be acknowledged before its resolve.
	sumsLater bool
	// readKeys and writtenKeys let most pairs of footprints pass without a search.
	readKeys, writtenKeys KeyMask
}

// KeyMask has a bit for each of some keys. Two that share no bit share no key.
type KeyMask uint64

const anyKey = ^KeyMask(0)

func maskOf(key string) KeyMask { return 1 << (txlog.KeyHash(key) & 63) }

// NewFootprint returns the footprint of some normalized reads and some writes.
func NewFootprint(reads txlog.ReadSet, writes []txlog.Write) Footprint {
	if !slices.IsSortedFunc(writes, txlog.CompareWrites) {
		writes = slices.Clone(writes)
		slices.SortFunc(writes, txlog.CompareWrites)
	}
	f := Footprint{reads: reads, writes: writes}
	for _, c := range reads.Cells {
		f.readKeys |= maskOf(c.Key)
	}
	for _, r := range reads.Ranges {
		if r.IsRow() {
			f.readKeys |= maskOf(r.From)
		} else {
			f.readKeys = anyKey
		}
	}
	for i := range writes {
		f.writtenKeys |= maskOf(writes[i].Key)
	}
	return f
}

// FootprintOf returns what a transaction touches, or for a claim what it is on.
func FootprintOf(tx *txlog.Tx) Footprint {
	switch {
	case tx.Drop, tx.Claim != nil && tx.Claim.All:
		return Footprint{all: true, writtenKeys: anyKey, reads: txlog.ReadSet{Ranges: []txlog.Range{{}}}, readKeys: anyKey}
	case tx.Claim != nil:
		return NewFootprint(tx.Claim.Reads, tx.Claim.Writes)
	}
	f := NewFootprint(tx.Reads, tx.Intent())
	f.sumsLater = tx.Part != nil
	return f
}

// Excludes reports whether one of the two must wait while the other holds its locks.
// Reads share with reads, and two parts' increments without a bound with each other.
func (f *Footprint) Excludes(other *Footprint) bool {
	return f.Changes(other) || other.Changes(f) || f.clashes(other)
}

// Changes reports whether f writes anything that the other reads.
func (f *Footprint) Changes(other *Footprint) bool {
	reads := &other.reads
	switch {
	case f.writtenKeys&other.readKeys == 0:
		return false
	case f.all:
		return true
	case len(f.writes) <= len(reads.Cells)+len(reads.Ranges):
		return slices.ContainsFunc(f.writes, func(w txlog.Write) bool { return reads.Overlaps(&w) })
	}
	for _, r := range reads.Ranges {
		if _, found := f.FirstWritten(r); found {
			return true
		}
	}
	return slices.ContainsFunc(reads.Cells, func(c txlog.Cell) bool { return f.clashesWith(txlog.Write{Key: c.Key, Attr: c.Attr}, false) })
}

// FirstWritten returns the lowest key in a range that the footprint names in a write.
func (f *Footprint) FirstWritten(r txlog.Range) (key string, found bool) {
	rest := f.writesFrom(txlog.Write{Kind: txlog.DeleteRow, Key: r.From})
	if len(rest) == 0 || !r.Contains(rest[0].Key) {
		return "", false
	}
	return rest[0].Key, true
}

// ReadKeys covers the keys that the footprint reads.
func (f *Footprint) ReadKeys() KeyMask { return f.readKeys }

// WrittenKeys covers those that it writes, and is 0 if there are none.
func (f *Footprint) WrittenKeys() KeyMask { return f.writtenKeys }

// clashes reports whether both write one cell, in ways that cannot share it.
func (f *Footprint) clashes(other *Footprint) bool {
	switch {
	case f.writtenKeys&other.writtenKeys == 0:
		return false
	case f.all || other.all:
		return true
	case len(f.writes) < len(other.writes):
		return other.clashes(f)
	}
	return slices.ContainsFunc(other.writes, func(w txlog.Write) bool { return f.clashesWith(w, f.sumsLater && other.sumsLater) })
}

func (f *Footprint) clashesWith(w txlog.Write, mayShare bool) bool {
	row := f.writesFrom(txlog.Write{Kind: txlog.DeleteRow, Key: w.Key})
	if len(row) == 0 || row[0].Key != w.Key {
		return false
	}
	if w.Kind == txlog.DeleteRow || row[0].Kind == txlog.DeleteRow {
		return true
	}
	for _, own := range f.writesFrom(w) {
		if txlog.CompareWrites(own, w) != 0 {
			break
		}
		if !mayShare || !commutes(&own) || !commutes(&w) {
			return true
		}
	}
	return false
}

func (f *Footprint) writesFrom(first txlog.Write) []txlog.Write {
	i, _ := slices.BinarySearchFunc(f.writes, first, txlog.CompareWrites)
	return f.writes[i:]
}

// commutes is false for a bounded increment, whose check must still hold at its resolve.
func commutes(w *txlog.Write) bool { return len(w.Adds) > 0 && !w.Bounded() }
