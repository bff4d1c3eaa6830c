package admin

import (
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// access is what a transaction reads and writes, by row. It shares no code with the locks
// that proposers keep, so that it does not share their mistakes.
type access struct {
	reads  map[string][]string
	ranges []txlog.Range
	writes map[string][]*txlog.Write
	part   bool
}

func accessOf(tx *txlog.Tx) *access {
	reads, writes := &tx.Reads, tx.Intent()
	a := &access{reads: map[string][]string{}, ranges: reads.Ranges, writes: map[string][]*txlog.Write{}, part: tx.Part != nil}
	for _, cell := range reads.Cells {
		a.reads[cell.Key] = append(a.reads[cell.Key], cell.Attr)
	}
	if r := tx.Refusal; r != nil {
		// A refusal has read its cell.
		a.reads[r.Cell.Key] = append(a.reads[r.Cell.Key], r.Cell.Attr)
	}
	for i := range writes {
		a.writes[writes[i].Key] = append(a.writes[writes[i].Key], &writes[i])
	}
	return a
}

// clash returns a row in which two accesses exclude each other. Reads share with reads,
// and two parts' increments with each other, unless they have a bound.
func (a *access) clash(b *access) (key string, found bool) {
	if key, found := a.disturbs(b); found {
		return key, true
	}
	return b.disturbs(a)
}

// disturbs returns a row in which a writes what b needs for itself.
func (a *access) disturbs(b *access) (key string, found bool) {
	for key, writes := range a.writes {
		if slices.ContainsFunc(b.ranges, func(r txlog.Range) bool { return r.From <= key && (r.To == "" || key < r.To) }) {
			return key, true
		}
		for _, w := range writes {
			covers := func(attr string) bool { return w.Kind == txlog.DeleteRow || w.Attr == attr }
			excludes := func(other *txlog.Write) bool { return covers(other.Attr) && (!a.shares(w) || !b.shares(other)) }
			if slices.ContainsFunc(b.reads[key], covers) || slices.ContainsFunc(b.writes[key], excludes) {
				return key, true
			}
		}
	}
	return "", false
}

func (a *access) shares(w *txlog.Write) bool {
	return a.part && len(w.Adds) > 0 && !slices.ContainsFunc(w.Adds, func(add txlog.Add) bool { return add.Bounded })
}
