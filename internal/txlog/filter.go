package txlog

import (
	"encoding/binary"
	"math/bits"
)

// filter is a Bloom filter over the keys and ids in an entry. It lets a
// transaction pass most entries without looking inside, and decides nothing.
// A nil filter may hold anything.
type filter []uint64

// probe is the hash of a key or an id.
type probe uint64

func keyProbe(key string) probe {
	h := uint64(14695981039346656037) // FNV-1a
	for i := range len(key) {
		h = (h ^ uint64(key[i])) * 1099511628211
	}
	return mix(h)
}

// KeyHash returns a well-mixed hash of a key. It is no part of any format.
func KeyHash(key string) uint64 { return uint64(keyProbe(key)) }

func idProbe(id ID) probe { return mix(binary.LittleEndian.Uint64(id.Nonce[:])) }

func mix(h uint64) probe {
	hi, lo := bits.Mul64(h, 0x9e3779b97f4a7c15)
	return probe(hi ^ lo)
}

func newFilter(txs []Tx) filter {
	items := len(txs)
	for i := range txs {
		items += len(txs[i].Writes)
	}
	f := make(filter, 1<<bits.Len(uint(items/2)))
	for i := range txs {
		f = f.with(&txs[i])
	}
	return f
}

func (f filter) with(tx *Tx) filter {
	if f == nil || tx.Drop || tx.Horizon != 0 {
		return nil
	}
	word, mask := f.locate(idProbe(tx.ID))
	*word |= mask
	if tx.Fence != nil {
		word, mask = f.locate(idProbe(*tx.Fence))
		*word |= mask
	}
	for i := range tx.Writes {
		word, mask = f.locate(keyProbe(tx.Writes[i].Key))
		*word |= mask
	}
	return f
}

func (f filter) locate(p probe) (*uint64, uint64) {
	return &f[int(p>>32)&(len(f)-1)], 1<<(p&63) | 1<<(p>>6&63) | 1<<(p>>12&63) | 1<<(p>>18&63) | 1<<(p>>24&63)
}

func (f filter) mayHold(probes []probe) bool {
	if f == nil || probes == nil {
		return true
	}
	for _, p := range probes {
		if word, mask := f.locate(p); *word&mask == mask {
			return true
		}
	}
	return false
}

// probesOf returns what tx looks for, or nil if it read a range of rows.
func probesOf(tx *Tx) []probe {
	probes := append(make([]probe, 0, 1+len(tx.Reads.Cells)+len(tx.Reads.Ranges)), idProbe(tx.ID))
	for _, r := range tx.Reads.Ranges {
		if !r.IsRow() {
			return nil
		}
		probes = append(probes, keyProbe(r.From))
	}
	for _, c := range tx.Reads.Cells {
		probes = append(probes, keyProbe(c.Key))
	}
	return probes
}

// sketch has a bit for each of some probes. Where the filter of an entry says maybe, the
// sketches of its transactions spare a look at most of them.
type sketch uint64

const anyProbe = ^sketch(0)

func (p probe) bit() sketch { return 1 << (p >> 58) }

// sketchOf covers all by which a transaction could settle the fate of another.
func sketchOf(tx *Tx) (s sketch) {
	if tx.Horizon != 0 || tx.Fence != nil || tx.Drop {
		return anyProbe
	}
	for i := range tx.Writes {
		s |= keyProbe(tx.Writes[i].Key).bit()
	}
	return s
}

// sketchOfReads takes the result of [probesOf], which has the id and so is never empty.
func sketchOfReads(probes []probe) (s sketch) {
	if probes == nil {
		return anyProbe
	}
	for _, p := range probes {
		s |= p.bit()
	}
	return s
}
