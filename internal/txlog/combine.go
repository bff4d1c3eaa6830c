package txlog

import "slices"

// exactCandidates is the most candidates for which Combine tries every order.
const exactCandidates = 6

// Combine is the paper's generateCombinedValue. It returns own followed by as
// many transactions from the voted values as can follow it, each once and
// within [MaxTx]. Only a value that was validated against ch gives any: the
// others may conflict with the decided log, or be in it already. Nor does one that
// holds more than plain transactions, as they may rest on each other. ch has no locks.
func Combine(ch Chain, own *Tx, voted []Value) []Tx {
	seen := map[ID]bool{own.ID: true}
	var candidates []Tx
	for _, v := range voted {
		e := v.Entry()
		if e.Prev != ch.Digest || !e.Plain() {
			continue
		}
		for _, tx := range e.Txs {
			if !seen[tx.ID] {
				seen[tx.ID] = true
				candidates = append(candidates, tx)
			}
		}
	}
	if len(candidates) <= exactCandidates {
		return longest([]Tx{*own}, own.Size(), candidates)
	}
	var b Batch
	b.Add(own, MaxTx)
	for i := range candidates {
		if v := NewValidator(&candidates[i]); !b.Blocks(&v) {
			b.Add(v.Tx, MaxTx)
		}
	}
	return b.txs
}

// longest extends list by the longest serializable sequence of candidates, all
// of which can follow every transaction of list but perhaps the last.
func longest(list []Tx, size int, candidates []Tx) []Tx {
	candidates = slices.DeleteFunc(slices.Clone(candidates), func(tx Tx) bool {
		return size+tx.Size() > MaxTx || fateAfter(&list[len(list)-1], &tx) != Open
	})
	best := list
	for _, tx := range candidates {
		if len(best) == len(list)+len(candidates) {
			break
		}
		if next := longest(append(slices.Clip(list), tx), size+tx.Size(), candidates); len(next) > len(best) {
			best = next
		}
	}
	return best
}
