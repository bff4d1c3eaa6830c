package history

import (
	"maps"
	"math"
	"math/big"
	"slices"
	"time"
)

// replays reports whether order proves a history valid. It goes by the records
// alone, so that a pass rests on nothing that the search derived.
func replays(all, order []*Txn) bool {
	return complete(all, order) && inTime(order) && inSessions(order) && newTables(order).run(order)
}

func complete(all, order []*Txn) bool {
	times := make(map[*Txn]int, len(order))
	for _, t := range order {
		times[t]++
	}
	return !slices.ContainsFunc(all, func(t *Txn) bool {
		answer, _ := t.definiteAnswer()
		return times[t] > 1 || answer.Outcome == Aborted && times[t] > 0 || answer.Outcome.judged() && len(t.Ops) > 0 && times[t] == 0
	})
}

func inTime(order []*Txn) bool {
	// The earliest return among the transactions that come later in the order.
	knownAt := time.Duration(math.MaxInt64)
	for _, t := range slices.Backward(order) {
		if !t.mayLag() && knownAt < t.Call {
			return false
		}
		if answer, _ := t.definiteAnswer(); answer.Outcome.judged() {
			knownAt = min(knownAt, answer.At)
		}
	}
	return true
}

// inSessions reports whether each local read follows what its client had seen.
func inSessions(order []*Txn) bool {
	// Each client's commits that come later in the order, by falling time of return.
	later := map[string][]*Txn{}
	for _, t := range slices.Backward(order) {
		own := later[t.Client]
		for i := len(own) - 1; t.mayLag() && i >= 0 && own[i].Return < t.Call; i-- {
			if binds(own[i], t) {
				return false
			}
		}
		if t.Outcome == Committed {
			i := len(own)
			for i > 0 && own[i-1].Return < t.Return {
				i--
			}
			later[t.Client] = slices.Insert(own, i, t)
		}
	}
	return true
}

// binds reports whether a local read must follow a commit that its client had seen. It
// passes over deletes across groups, which bind only if anyone ever fills their cells.
func binds(seen, local *Txn) bool {
	group, byCell := local.groups()[0], seen.spansGroups() && seen.writes()
	return slices.ContainsFunc(seen.Ops, func(op Op) bool {
		isRead := func(read Op) bool { return covers(read, op.Key, op.Attr) }
		return seen.groupOf(&op) == group && (!byCell || (op.Kind == KindPut || op.Kind == KindAdd) && slices.ContainsFunc(local.Ops, isRead))
	})
}

// covers reports whether a read's result says anything of a cell.
func covers(read Op, key, attr string) bool {
	if read.Kind != KindScan {
		return read.Key == key && (read.Kind == KindGetRow || read.Attr == attr)
	}
	full := read.Limit > 0 && len(read.Rows) == read.Limit
	return key >= read.Key && (read.To == "" || key < read.To) && (!full || key <= read.Rows[read.Limit-1].Key)
}

// tables holds each group's data.
type tables map[string]*table

type table struct {
	rows map[string]map[string]string
	keys []string // all that are ever filled, sorted
}

func newTables(txns []*Txn) tables {
	all := tables{}
	for _, t := range txns {
		for _, op := range t.Ops {
			group := t.groupOf(&op)
			if all[group] == nil {
				all[group] = &table{rows: map[string]map[string]string{}}
			}
			if rows := all[group].rows; (op.Kind == KindPut || op.Kind == KindAdd) && rows[op.Key] == nil {
				rows[op.Key] = map[string]string{}
			}
		}
	}
	for _, t := range all {
		t.keys = slices.Sorted(maps.Keys(t.rows))
	}
	return all
}

func (all tables) run(txns []*Txn) bool {
	for _, txn := range txns {
		answer, _ := txn.definiteAnswer()
		var undo []func()
		failed := false
		for _, op := range txn.Ops {
			t := all[txn.groupOf(&op)]
			if answer.Outcome == Refused {
				undo = append(undo, t.save(op))
			}
			if op.Kind == KindAdd {
				failed = !t.add(op) || failed
			} else if !t.apply(op) {
				return false
			}
		}
		if failed != (answer.Outcome == Refused) {
			return false
		}
		for _, restore := range slices.Backward(undo) {
			restore()
		}
	}
	return true
}

// save returns a function that takes back what an operation is about to do.
func (t *table) save(op Op) func() {
	keys, saved := []string{op.Key}, map[string]map[string]string{}
	if op.Kind == KindDrop {
		keys = t.keys
	}
	for _, key := range keys {
		saved[key] = maps.Clone(t.rows[key])
	}
	return func() { maps.Copy(t.rows, saved) }
}

// add makes an increment if the cell holds a number, and reports whether it is allowed.
func (t *table) add(op Op) bool {
	value, found := t.rows[op.Key][op.Attr]
	if found && len(value) != integerSize {
		return false
	}
	before := int64(new(big.Int).SetBytes([]byte(value)).Uint64())
	t.rows[op.Key][op.Attr] = Integer(before + op.Delta)
	exact := new(big.Int).Add(big.NewInt(before), big.NewInt(op.Delta))
	return !op.Bounded || exact.IsInt64() && exact.Int64() >= op.Least
}

// apply does any other operation, and reports whether it gets its result.
func (t *table) apply(op Op) bool {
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
	case KindDrop:
		for _, attrs := range t.rows {
			clear(attrs)
		}
	}
	return true
}

func (t *table) scanGives(from, to string, limit int, want []Row) bool {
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
