package ledger

import (
	"maps"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// maxListedKeys is how many keys a footprint may name and still be looked up by them.
const maxListedKeys = 64

// keyHash stands for a key. Two keys may share one.
type keyHash uint64

// lockSet holds the open parts and the claims. A busy group has thousands, so it counts
// them by key, and most transactions pass without a look at any.
type lockSet struct {
	// all is in no order, and places has each row's index there, by slot.
	all    []*Row
	places []int32
	// wide holds those that have a range or very many keys, and counts the keys of the rest.
	wide   []*Row
	counts map[keyHash]int32
}

func (s *lockSet) clone() lockSet {
	return lockSet{all: slices.Clone(s.all), places: slices.Clone(s.places), wide: slices.Clone(s.wide), counts: maps.Clone(s.counts)}
}

func (s *lockSet) add(row *Row) {
	if s.counts == nil {
		s.counts = map[keyHash]int32{}
	}
	s.places = reaching(s.places, int(row.slot))
	s.places[row.slot] = int32(len(s.all))
	s.all = append(s.all, row)
	if row.footprint.wide() {
		s.wide = append(s.wide, row)
		return
	}
	for key := range row.footprint.keys {
		s.counts[key]++
	}
}

func (s *lockSet) remove(row *Row) {
	place, last := s.places[row.slot], len(s.all)-1
	s.all[place] = s.all[last]
	s.places[s.all[place].slot] = place
	s.all[last] = nil
	s.all = s.all[:last]
	if row.footprint.wide() {
		s.wide = slices.DeleteFunc(s.wide, func(other *Row) bool { return other == row })
		return
	}
	for key := range row.footprint.keys {
		s.counts[key]--
		if s.counts[key] == 0 {
			delete(s.counts, key)
		}
	}
}

// near returns some of the rows, among them all that share a key with a footprint.
func (s *lockSet) near(f *Footprint) []*Row {
	if f.wide() {
		return s.all
	}
	for key := range f.keys {
		if s.counts[key] > 0 {
			return s.all
		}
	}
	return s.wide
}

func (f *Footprint) wide() bool {
	return f.readKeys == anyKey || len(f.reads.Cells)+len(f.reads.Ranges)+len(f.writes) > maxListedKeys
}

// keys yields those of a footprint that is not wide, some perhaps twice.
func (f *Footprint) keys(yield func(keyHash) bool) {
	for _, c := range f.reads.Cells {
		if !yield(keyHash(txlog.KeyHash(c.Key))) {
			return
		}
	}
	for _, row := range f.reads.Ranges {
		if !yield(keyHash(txlog.KeyHash(row.From))) {
			return
		}
	}
	for i := range f.writes {
		if !yield(keyHash(txlog.KeyHash(f.writes[i].Key))) {
			return
		}
	}
}
