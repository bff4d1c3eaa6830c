package history

import (
	"encoding/binary"
	"slices"
)

// A counter is a cell that someone adds to. What an increment leaves depends on the order,
// so no list of facts covers a counter. The search works its value out as it goes.

const integerSize = 8

// amount is a counter's value. The zero amount is absent.
type amount struct {
	form form
	// n is the number, or tells one text from another.
	n int64
}

type form uint8

const (
	noValue form = iota
	aNumber
	aText
)

// texts numbers the values of counters that are no numbers.
type texts map[string]int64

// amountOf takes nil for absent.
func (t texts) amountOf(value *string) amount {
	switch {
	case value == nil:
		return amount{}
	case len(*value) == integerSize:
		return amount{aNumber, int64(binary.BigEndian.Uint64([]byte(*value)))}
	}
	if _, ok := t[*value]; !ok {
		t[*value] = int64(len(t))
	}
	return amount{aText, t[*value]}
}

// step is one operation on a counter.
type step struct {
	kind stepKind
	// amount is what it expects or sets.
	amount       amount
	delta, least int64
	bounded      bool
}

type stepKind uint8

const (
	expects stepKind = iota
	sets
	increases
)

// use is what a node does with a cell, which decides the nodes that it commutes with.
type use uint8

const (
	reading use = iota
	// adding is without a bound, and without a look at the sum.
	adding
	changing
)

func (u use) commutesWith(v use) bool { return u == v && u != changing }

// count is all that a node does with one counter.
type count struct {
	cell  cellID
	steps []step
	use   use
}

func (k *count) classify(refused bool) {
	switch {
	case refused || !slices.ContainsFunc(k.steps, func(s step) bool { return s.kind != expects }):
		k.use = reading
	case slices.ContainsFunc(k.steps, func(s step) bool { return s.kind != increases || s.bounded }):
		k.use = changing
	default:
		k.use = adding
	}
}

// run returns what the steps make of a, whether they find what they expect, and whether
// an increment fails. One that breaks its bound still counts for the reads after it.
func (k *count) run(a amount) (after amount, expected, failed bool) {
	for _, s := range k.steps {
		switch {
		case s.kind == expects && a != s.amount:
			return a, false, failed
		case s.kind == expects:
		case s.kind == sets:
			a = s.amount
		case a.form == aText:
			failed = true
		default:
			sum := a.n + s.delta
			overflows := s.delta > 0 && sum < a.n || s.delta < 0 && sum > a.n
			failed = failed || s.bounded && (overflows || sum < s.least)
			a = amount{aNumber, sum}
		}
	}
	return a, true, failed
}

func (n *node) changesCounter() bool {
	return slices.ContainsFunc(n.counts, func(k count) bool { return k.use != reading })
}

// countersAllow reports whether the counters' present values give the node its results.
func (s *state) countersAllow(n *node) bool {
	anyFailed := false
	for i := range n.counts {
		_, expected, failed := n.counts[i].run(s.amounts[n.counts[i].cell])
		if !expected {
			return false
		}
		anyFailed = anyFailed || failed
	}
	return anyFailed == n.refused
}

// commutesOnCounters reports whether no node that id might pass could tell from a counter.
func (s *state) commutesOnCounters(id nodeID) bool {
	return !slices.ContainsFunc(s.nodes[id].counts, func(k count) bool {
		return k.use == adding && s.mayPrecede(s.orderedUsersByStart(k.cell), id) ||
			k.use == changing && s.mayPrecede(s.counterUsersByStart(k.cell), id)
	})
}

// recount makes a node's changes to counters.
func (s *state) recount(n *node) {
	for i := range n.counts {
		if k := &n.counts[i]; k.use != reading {
			before := s.amounts[k.cell]
			after, _, _ := k.run(before)
			s.recounted = append(s.recounted, before)
			s.amounts[k.cell] = after
			s.hash.toggle(s.amountHash(k.cell, before))
			s.hash.toggle(s.amountHash(k.cell, after))
		}
	}
}

// uncount takes back the last recount, but for its effect on the hash.
func (s *state) uncount(n *node) {
	for _, k := range slices.Backward(n.counts) {
		if last := len(s.recounted) - 1; k.use != reading {
			s.amounts[k.cell] = s.recounted[last]
			s.recounted = s.recounted[:last]
		}
	}
}

func (s *state) amountHash(c cellID, a amount) fingerprint {
	hash := s.factHashes[absent(c)]
	for i := range hash {
		hash[i] = scramble(scramble(hash[i]+uint64(a.form)) ^ uint64(a.n))
	}
	return hash
}

// scramble is the last step of SplitMix64.
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
