package cellcache

import (
	"context"
)

const (
	// recordShare is the least part of the memory that the index leaves to records.
	recordShare = 9
	// maxReserve is how many chunks a burst of writes may fill before any is filed.
	maxReserve = 128
	// minBuffers lets one chunk take records while another is being written.
	minBuffers = 2
	// fileBytesPerSlot bounds the file by the size of the index.
	fileBytesPerSlot = 256
)

// Open returns a cache whose records and index share maxBytes of memory. As the
// index grows, the records move to a file in dir, of at most 4 GiB. The caller runs
// [Cache.Spill], and ends with [Cache.Close].
func Open(maxBytes int, dir string) (*Cache, error) {
	indexBytes := maxBytes - maxBytes/recordShare
	f, err := createFile(dir, int64(indexBytes)/slotSize*fileBytesPerSlot)
	if err != nil {
		return nil, err
	}
	c := newCache(max(maxBytes, minBuffers*chunkSize), indexBytes)
	c.file, c.maxBytes = f, maxBytes
	return c, nil
}

// Close frees the file, if there is one. The cache goes on with what is in memory.
func (c *Cache) Close() {
	if c != nil && c.file != nil {
		_ = c.file.handle.Close() // nothing in it is kept
	}
}

// Spill moves chunks to the file and tidies it, until the context ends. If the file
// fails, it closes it and returns the cause. Without a file it returns at once.
func (c *Cache) Spill(ctx context.Context) error {
	for c != nil && c.file != nil && ctx.Err() == nil {
		moved, err := c.spillOne()
		if err != nil {
			c.Close()
			return err
		}
		if !moved {
			select {
			case <-c.file.due:
			case <-ctx.Done():
			}
		}
	}
	return nil
}

// spillOne moves one chunk, if any needs it. It keeps a reserve vacant, in memory
// and in the file, so that a burst of writes pushes nothing out.
func (c *Cache) spillOne() (moved bool, err error) {
	room, err := c.file.room()
	if err != nil {
		return false, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	cs := &c.chunks
	cs.shrink(max((c.maxBytes-len(c.index.buckets))/chunkSize, minBuffers))
	cs.limit = max(room, cs.maxBuffers)
	switch reserve := min(cs.maxBuffers/2, maxReserve); {
	case len(cs.resident) > cs.maxBuffers-reserve:
		return true, c.moveOut(cs.takeOldest())
	case len(cs.sparse) > 0:
		return true, c.reclaim(pop(&cs.sparse), true)
	case cs.vacancies() < reserve:
		if id, found := cs.takeFiled(); found {
			return true, c.reclaim(id, false)
		}
	}
	return false, nil
}

// moveOut writes a chunk to the file. It lets go of c.mu meanwhile.
func (c *Cache) moveOut(id chunkID) error {
	contents := c.chunks.at(id).memory
	c.mu.Unlock()
	salt, err := c.file.writeChunk(id, contents)
	if c.mu.Lock(); err == nil {
		c.chunks.setFiled(id, salt)
	}
	return err
}

// reclaim empties a chunk in the file. It lets go of c.mu while it reads.
func (c *Cache) reclaim(id chunkID, keep bool) error {
	ch := *c.chunks.at(id)
	c.mu.Unlock()
	contents, err := c.file.readChunk(id, ch)
	if c.mu.Lock(); err == nil {
		c.empty(id, contents, keep)
	}
	return err
}
