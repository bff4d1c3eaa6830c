package model

import (
	"iter"
	"math/bits"
)

// table numbers things by a key, so that a state can be a few small numbers. No
// thing has number 0.
type table[K comparable, ID ~uint16 | ~uint32, T any] struct {
	ids    map[K]ID
	things []T
}

// intern returns the number of the thing with a key, which it makes if there is none.
func (t *table[K, ID, T]) intern(key K, create func() T) ID {
	id, known := t.ids[key]
	if known {
		return id
	}
	if t.ids == nil {
		t.ids, t.things = map[K]ID{}, make([]T, 1)
	}
	thing := create()
	id = ID(len(t.things))
	if id == 0 {
		panic("the scope is too large for its table")
	}
	t.ids[key], t.things = id, append(t.things, thing)
	return id
}

func (t *table[K, ID, T]) at(id ID) T { return t.things[id] }

// set holds small numbers, and can be a key.
type set[ID ~uint16] [8]uint64

func (s *set[ID]) add(id ID) { s[id/64] |= 1 << (id % 64) }

func (s *set[ID]) has(id ID) bool { return s[id/64]&(1<<(id%64)) != 0 }

func (s set[ID]) union(other set[ID]) set[ID] {
	for i := range s {
		s[i] |= other[i]
	}
	return s
}

func (s set[ID]) without(other set[ID]) set[ID] {
	for i := range s {
		s[i] &^= other[i]
	}
	return s
}

func (s set[ID]) all() iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(ID(64*i + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}
