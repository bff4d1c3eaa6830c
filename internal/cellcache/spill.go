package cellcache

import (
	"context"
)

const (
	// recordShare is the part of the memory that holds records when there is a file.
	recordShare = 17
	// fileBytesPerSlot bounds the file by the size of the index.
	fileBytesPerSlot = 256
)

// Open returns a cache that spends most of maxBytes on its index, and keeps up to
// 30 times as much, and at most 4 GiB, in a file in dir. The caller runs
// [Cache.Spill], and ends with [Cache.Close].
func Open(maxBytes int, dir string) (*Cache, error) {
	indexBytes := maxBytes - maxBytes/recordShare
	f, err := createFile(dir, int64(indexBytes)/slotSize*fileBytesPerSlot)
	if err != nil {
		return nil, err
	}
	// One chunk takes records while another is being written.
	c := newCache(max(maxBytes-indexBytes, 2*chunkSize), indexBytes)
	c.file = f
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

// spillOne moves one chunk, if any needs it. It keeps half of the memory vacant, and
// as much of the file, so that a burst of writes pushes nothing out.
func (c *Cache) spillOne() (moved bool, err error) {
	room, err := c.file.room()
	if err != nil {
		return false, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	cs := &c.chunks
	cs.limit = max(room, cs.maxBuffers)
	switch reserve := cs.maxBuffers / 2; {
	case len(cs.resident) > reserve:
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
