package history

import (
	"maps"
	"math"
	"slices"
	"time"
)

// replays reports whether order proves the history of one group valid. It goes
// by the records alone, so that a pass rests on nothing that the search derived.
func replays(all, order []*Txn) bool {
	return complete(all, order) && inTime(order) && newTable(order).run(order)
}

func complete(all, order []*Txn) bool {
	times := make(map[*Txn]int, len(order))
	for _, t := range order {
		times[t]++
	}
	return !slices.ContainsFunc(all, func(t *Txn) bool {
		answer, _ := t.definiteAnswer()
		return times[t] > 1 || answer.Outcome == Aborted && times[t] > 0 || answer.Outcome == Committed && len(t.Ops) > 0 && times[t] == 0
	})
}

func inTime(order []*Txn) bool {
	// The earliest returns among the transactions that come later in the order.
	knownAt, seen := time.Duration(math.MaxInt64), map[string]time.Duration{}
	for _, t := range slices.Backward(order) {
		own, hasOwn := seen[t.Client]
		if hasOwn && own < t.Call || !t.mayLag() && knownAt < t.Call {
			return false
		}
		if answer, _ := t.definiteAnswer(); answer.Outcome == Committed {
			knownAt = min(knownAt, answer.At)
		}
		if t.Outcome == Committed && (!hasOwn || t.Return < own) {
			seen[t.Client] = t.Return
		}
	}
	return true
}

type table struct {
	rows map[string]map[string]string
	keys []string // all that are ever put, sorted
}

func newTable(txns []*Txn) table {
	rows := map[string]map[string]string{}
	for _, t := range txns {
		for _, op := range t.Ops {
			if op.Kind == KindPut && rows[op.Key] == nil {
				rows[op.Key] = map[string]string{}
			}
		}
	}
	return table{rows, slices.Sorted(maps.Keys(rows))}
}

func (t table) run(txns []*Txn) bool {
	for _, txn := range txns {
		for _, op := range txn.Ops {
			if !t.apply(op) {
				return false
			}
		}
	}
	return true
}

func (t table) apply(op Op) bool {
	switch op.Kind {
	case KindGet:
		value, found := t.rows[op.Key][op.Attr]
		return found == op.Found && (!found || value == op.Value)
	case KindGetRow:
		return t.scanGives(op.Key, op.Key+"\x00", 0, op.Rows)
	case KindScan:
		return t.scanGives(op.Key, op.To, op.Limit, op.Rows)
	case KindPut:
		t.rows[op.Key][op.Attr] = op.Value
	case KindDelete:
		delete(t.rows[op.Key], op.Attr)
	case KindDeleteRow:
		clear(t.rows[op.Key])
	}
	return true
}

func (t table) scanGives(from, to string, limit int, want []Row) bool {
	first, _ := slices.BinarySearch(t.keys, from)
	count := 0
	for _, key := range t.keys[first:] {
		if to != "" && key >= to || limit > 0 && count == limit {
			break
		}
		if attrs := t.rows[key]; len(attrs) > 0 {
			if count == len(want) || want[count].Key != key || !maps.Equal(want[count].Attrs, attrs) {
				return false
			}
			count++
		}
	}
	return count == len(want)
}
