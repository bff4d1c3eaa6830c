package cellcache

import "math/bits"

// nameHash is the hash of a cell's name. Of two names with one hash, only the
// later is kept.
type nameHash uint32

// vacant is the hash in an unused slot. No name has it.
const vacant nameHash = 0

const (
	slotSize       = 8
	slotsPerBucket = 16
	bucketSize     = slotsPerBucket * slotSize
)

// index finds a record by the hash of its name. A name has one bucket, and
// displaces another if that is full. Go's map would be exact, but its memory
// counts double with the garbage collector.
//
// It doubles when half full, by splitting one bucket per new name, so that no call
// takes long.
type index struct {
	buckets  []byte
	maxBytes int
	names    int
}

// slot is a hash and a reference.
type slot []byte

func (s slot) hash() nameHash { return nameHash(order.Uint32(s)) }
func (s slot) ref() reference { return reference(order.Uint32(s[4:])) }

func (s slot) set(hash nameHash, ref reference) { order.PutUint64(s, uint64(ref)<<32|uint64(hash)) }

type bucket []byte

func (b bucket) slot(i int) slot { return slot(b[i*slotSize:][:slotSize]) }

// with returns the first slot that holds a hash, or nil.
func (b bucket) with(hash nameHash) slot {
	for i := range slotsPerBucket {
		if s := b.slot(i); s.hash() == hash {
			return s
		}
	}
	return nil
}

func newIndex(maxBytes int) index {
	return index{buckets: make([]byte, bucketSize), maxBytes: maxBytes}
}

func (x *index) size() int { return len(x.buckets) / bucketSize }

// whole is the number of buckets when the last doubling had ended.
func (x *index) whole() int { return 1 << (bits.Len(uint(x.size())) - 1) }

func (x *index) bucket(i int) bucket { return x.buckets[i*bucketSize:][:bucketSize] }

func (x *index) bucketOf(hash nameHash) bucket {
	whole := x.whole()
	i := int(hash & nameHash(2*whole-1))
	if i >= x.size() {
		i -= whole
	}
	return x.bucket(i)
}

func (x *index) find(hash nameHash) (reference, bool) {
	if s := x.bucketOf(hash).with(hash); s != nil {
		return s.ref(), true
	}
	return 0, false
}

// put returns the reference that the new one took the place of, if any.
func (x *index) put(hash nameHash, ref reference) (old reference, displaced bool) {
	b := x.bucketOf(hash)
	s := b.with(hash)
	if s == nil {
		if s = b.with(vacant); s == nil {
			s = b.slot(int(hash>>24) % slotsPerBucket)
		}
	}
	old, displaced = s.ref(), s.hash() != vacant
	s.set(hash, ref)
	if !displaced {
		x.names++
		x.grow()
	}
	return old, displaced
}

func (x *index) remove(hash nameHash) (reference, bool) {
	s := x.bucketOf(hash).with(hash)
	if s == nil {
		return 0, false
	}
	ref := s.ref()
	s.set(vacant, 0)
	x.names--
	return ref, true
}

func (x *index) grow() {
	size, whole := x.size(), x.whole()
	if len(x.buckets)+bucketSize > x.maxBytes || size == whole && 2*x.names <= size*slotsPerBucket {
		return
	}
	if len(x.buckets) == heapBytes {
		x.buckets = append(newArena(x, x.maxBytes)[:0], x.buckets...)
	}
	x.buckets = append(x.buckets, make([]byte, bucketSize)...)
	from, to := x.bucket(size-whole), x.bucket(size)
	for i := range slotsPerBucket {
		if s := from.slot(i); s.hash()&nameHash(whole) != 0 {
			copy(to.slot(i), s)
			s.set(vacant, 0)
		}
	}
}
