package txlog

import (
	"cmp"
	"slices"
	"sort"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// ReadSet is what a transaction read, whether it found anything there or not.
// It is searched by bisection, so it must be normalized before use.
type ReadSet struct {
	Cells  []Cell
	Ranges []Range
}

// Cell names one attribute of one row.
type Cell struct{ Key, Attr string }

// Compare orders cells by key, then attribute.
func (a Cell) Compare(b Cell) int {
	if order := cmp.Compare(a.Key, b.Key); order != 0 {
		return order
	}
	return cmp.Compare(a.Attr, b.Attr)
}

// Range is the whole rows from From up to but excluding To. An empty To means
// no end.
type Range struct{ From, To string }

// Row returns the range that holds one row.
func Row(key string) Range { return Range{key, key + "\x00"} }

// Contains reports whether the row lies in the range.
func (r Range) Contains(key string) bool { return r.From <= key && (r.To == "" || key < r.To) }

// IsRow reports whether the range is that of one row.
func (r Range) IsRow() bool {
	n := len(r.From)
	return len(r.To) == n+1 && r.To[n] == 0 && r.To[:n] == r.From
}

// Normalize sorts the set, drops repeats and merges ranges that overlap.
func (s *ReadSet) Normalize() {
	slices.SortFunc(s.Cells, Cell.Compare)
	s.Cells = slices.Compact(s.Cells)

	slices.SortFunc(s.Ranges, func(a, b Range) int { return cmp.Compare(a.From, b.From) })
	merged := s.Ranges[:0]
	for _, r := range s.Ranges {
		last := len(merged) - 1
		switch {
		case !r.Contains(r.From):
		case last < 0 || !merged[last].Contains(r.From):
			merged = append(merged, r)
		case merged[last].To != "" && r.Contains(merged[last].To):
			merged[last].To = r.To
		}
	}
	s.Ranges = merged
}

func (s *ReadSet) normal() bool {
	for i, r := range s.Ranges {
		if !r.Contains(r.From) || i > 0 && (s.Ranges[i-1].To == "" || s.Ranges[i-1].To > r.From) {
			return false
		}
	}
	return slices.IsSortedFunc(s.Cells, Cell.Compare)
}

// Empty reports whether nothing was read.
func (s *ReadSet) Empty() bool { return len(s.Cells) == 0 && len(s.Ranges) == 0 }

// Size is what the set counts against [MaxTx].
func (s *ReadSet) Size() int {
	size := 0
	for _, c := range s.Cells {
		size += itemOverhead + len(c.Key) + len(c.Attr)
	}
	for _, r := range s.Ranges {
		size += itemOverhead + len(r.From) + len(r.To)
	}
	return size
}

// Overlaps reports whether the write changes something that was read.
func (s *ReadSet) Overlaps(w *Write) bool {
	after := sort.Search(len(s.Ranges), func(i int) bool { return s.Ranges[i].From > w.Key })
	if after > 0 && s.Ranges[after-1].Contains(w.Key) {
		return true
	}
	if w.Kind == DeleteRow {
		i, _ := slices.BinarySearchFunc(s.Cells, Cell{Key: w.Key}, Cell.Compare)
		return i < len(s.Cells) && s.Cells[i].Key == w.Key
	}
	_, found := slices.BinarySearchFunc(s.Cells, Cell{w.Key, w.Attr}, Cell.Compare)
	return found
}

// Fields implements [codec.Message].
func (s *ReadSet) Fields(c *codec.Coder) {
	codec.List(c, 1, &s.Cells)
	codec.List(c, 2, &s.Ranges)
}

// Fields implements [codec.Message].
func (a *Cell) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &a.Key)
	codec.Bytes(c, 2, &a.Attr)
}

// Fields implements [codec.Message].
func (r *Range) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &r.From)
	codec.Bytes(c, 2, &r.To)
}
