// Package cellcache keeps the newest value of recently used cells, in a bounded
// amount of memory that the garbage collector has no pointers to follow in.
//
// Records lie end to end in chunks, and an index finds them. In memory a value of
// the same size is replaced in place, so overwrites do not push other cells out.
// When memory runs out the oldest chunk goes, to a file if the cache has one. A
// cell there costs one read of the file, where the store would search every level.
//
// Invariants:
//
//   - Get returns what was last set under that very name, or misses. Any cell may
//     be forgotten at any time, but an older value never comes back.
//   - What comes from the file is checksummed, so a damaged file only causes misses.
//   - Set never waits for the disk, and Get for a bounded time.
//
// The cache knows nothing of the log. Its owner passes on every write, or moves to a
// new [Space].
package cellcache

import (
	"bytes"
	"hash/maphash"
	"sync"
)

// MaxValue is the size of the largest value that is kept.
const MaxValue = 4 << 10

const (
	// rowBuckets is how finely deletions of rows are told apart.
	rowBuckets = 1 << 12
	// smallShare is the index's largest share of the memory without a file, and the
	// records' smallest with one.
	smallShare = 10
	// minBuffers lets one chunk take records while another is being written.
	minBuffers = 2
)

// Space keeps one group's cells apart from others'. To drop them all, its owner
// moves to a new one.
type Space uint64

// Name identifies a cell.
type Name struct {
	Space     Space
	Key, Attr string
}

// Cell is what a cell has held from a position on.
type Cell struct {
	Since uint64
	// Value is nil if the cell is absent.
	Value []byte
}

// Cache is safe for concurrent use. A nil Cache holds nothing.
type Cache struct {
	seed maphash.Seed
	file *file // nil if all is in memory
	// noRoom is why there is no file, if one was wanted.
	noRoom error
	// maxBytes is the memory that the records and the index share.
	maxBytes int

	mu     sync.Mutex
	index  index
	chunks chunks
	// deletions counts deleted rows by hash. A record is valid while its bucket
	// has the count that it had when the record was written.
	deletions [rowBuckets]uint32
}

// New returns a cache that grows to about maxBytes of memory, and at most 4 GiB.
func New(maxBytes int) *Cache {
	maxBytes = addressable(maxBytes)
	return newCache(maxBytes, maxBytes/smallShare)
}

func addressable(maxBytes int) int {
	return min(max(maxBytes/chunkSize, minBuffers), maxChunks) * chunkSize
}

func newCache(maxBytes, indexBytes int) *Cache {
	return &Cache{seed: maphash.MakeSeed(), maxBytes: maxBytes, index: newIndex(indexBytes), chunks: newChunks(maxBytes / chunkSize)}
}

func (c *Cache) hashName(n Name) (cell nameHash, bucket uint32) {
	return combine(n.Space, maphash.String(c.seed, n.Key), maphash.String(c.seed, n.Attr))
}

func (c *Cache) hashRecord(r record) (cell nameHash, bucket uint32) {
	return combine(r.space(), maphash.Bytes(c.seed, r.key()), maphash.Bytes(c.seed, r.attr()))
}

func combine(space Space, key, attr uint64) (cell nameHash, bucket uint32) {
	row := key + uint64(space)*0x9e3779b97f4a7c15
	return max(nameHash((row+3*attr)>>32), vacant+1), uint32(row % rowBuckets)
}

// Get returns a copy of a cell, if the cache has it.
func (c *Cache) Get(n Name) (Cell, bool) {
	if c == nil {
		return Cell{}, false
	}
	hash, bucket := c.hashName(n)
	c.mu.Lock()
	ref, found := c.index.find(hash)
	if !found {
		c.mu.Unlock()
		return Cell{}, false
	}
	home, deletions := *c.chunks.at(ref.chunk()), c.deletions[bucket]
	var r record
	if home.memory != nil {
		r = bytes.Clone(recordAt(home.memory[ref.offset():]))
	}
	c.mu.Unlock()
	if r == nil {
		r = c.file.readRecord(ref, home)
	}
	if r == nil || !r.named(n) || r.deletions() != deletions {
		return Cell{}, false
	}
	return r.cell(), true
}

// Set replaces what the cache holds of a cell. It never waits for the file.
func (c *Cache) Set(n Name, cell Cell) {
	if c == nil {
		return
	}
	hash, bucket := c.hashName(n)
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(cell.Value) > MaxValue {
		c.forget(hash)
		return
	}
	size := headerSize + len(n.Key) + len(n.Attr) + len(cell.Value)
	var r record
	if ref, found := c.index.find(hash); found {
		r = c.chunks.writable(ref)
	}
	if len(r) != size {
		r = c.allocate(hash, size)
	}
	r.set(n, cell, c.deletions[bucket])
}

// DeleteRow forgets every cell of a row, and those of a few other rows.
func (c *Cache) DeleteRow(space Space, key string) {
	if c == nil {
		return
	}
	_, bucket := c.hashName(Name{Space: space, Key: key})
	c.mu.Lock()
	defer c.mu.Unlock()
	c.deletions[bucket]++
}

// allocate returns room for a record, which the index then has under the hash.
func (c *Cache) allocate(hash nameHash, size int) record {
	if !c.chunks.fits(size) {
		for c.yieldToIndex(); c.chunks.exhausted(); c.yieldToIndex() {
			c.drop(c.chunks.takeOldest())
		}
		c.chunks.begin()
		c.file.wake()
	}
	ref, r := c.chunks.add(size)
	if old, displaced := c.index.put(hash, ref); displaced {
		c.chunks.outdate(old)
	}
	return r
}

// yieldToIndex leaves the records only the memory that the index has not taken.
func (c *Cache) yieldToIndex() {
	c.chunks.shrink(max((c.maxBytes-len(c.index.buckets))/chunkSize, minBuffers))
}

// drop frees a chunk that is in memory.
func (c *Cache) drop(id chunkID) { c.empty(id, c.chunks.at(id).memory, false) }

func (c *Cache) forget(hash nameHash) {
	if ref, found := c.index.remove(hash); found {
		c.chunks.outdate(ref)
	}
}

// empty frees a chunk, given its contents. With keep, the records that are still
// of use move to the newest chunk.
func (c *Cache) empty(id chunkID, contents []byte, keep bool) {
	for offset, r := range records(contents) {
		hash, bucket := c.hashRecord(r)
		switch ref, found := c.index.find(hash); {
		case !found || ref != id.reference(offset):
		case keep && r.deletions() == c.deletions[bucket]:
			copy(c.allocate(hash, len(r)), r)
		default:
			c.forget(hash)
		}
	}
	c.chunks.free(id)
}
