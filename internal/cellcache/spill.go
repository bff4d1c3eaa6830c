package cellcache

import (
	"context"
	"errors"
	"syscall"
)

const (
	// maxReserve is how many chunks a burst of writes may fill before any is written out.
	maxReserve = 128
	// fileBytesPerSlot bounds the file by the size of the index.
	fileBytesPerSlot = 256
)

// Open returns a cache like [New], whose records move to a file in dir as its index
// grows. The file is at most 4 GiB. The caller runs [Cache.Spill], and calls
// [Cache.Close] once that has returned. If the disk is too full to create a file, the
// cache goes without, and Spill returns the cause.
func Open(maxBytes int, dir string) (*Cache, error) {
	maxBytes = addressable(maxBytes)
	indexBytes := maxBytes - max(maxBytes/smallShare, minBuffers*chunkSize)
	f, err := createFile(dir, int64(indexBytes)/slotSize*fileBytesPerSlot)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		c := New(maxBytes)
		c.noRoom = err
		return c, nil
	}
	if err != nil {
		return nil, err
	}
	c := newCache(maxBytes, indexBytes)
	c.file = f
	return c, nil
}

// Close frees the file, if there is one. The cache goes on with what is in memory.
func (c *Cache) Close() {
	if c != nil && c.file != nil {
		c.file.close()
	}
}

// Spill moves chunks to the file and tidies it, until the context ends. If the file
// fails, it closes it and returns the cause. Without a file it returns at once.
//
// A disk that hangs holds up neither its return nor any other method. The oldest
// cells in memory are then dropped, as if there were no file.
func (c *Cache) Spill(ctx context.Context) error {
	if c == nil {
		return nil
	}
	if c.file == nil {
		return c.noRoom
	}
	ended := make(chan error, 1)
	go func() { ended <- c.spill(ctx) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return nil
	}
}

func (c *Cache) spill(ctx context.Context) error {
	for ctx.Err() == nil {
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
	c.yieldToIndex()
	cs.limit = max(room, cs.maxBuffers)
	switch reserve := min(cs.maxBuffers/2, maxReserve); {
	case len(cs.resident) > cs.maxBuffers-reserve:
		id := cs.takeOldest()
		if int(id) < room && room > cs.maxBuffers {
			return true, c.moveOut(id)
		}
		c.drop(id)
		return true, nil
	case len(cs.sparse) > 0:
		return true, c.reclaim(pop(&cs.sparse), true)
	case cs.vacancies() < reserve:
		if id, found := cs.takeFromFile(); found {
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
	c.mu.Lock()
	if err == nil {
		c.chunks.setInFile(id, salt)
	}
	return err
}

// reclaim empties a chunk in the file. It lets go of c.mu while it reads.
func (c *Cache) reclaim(id chunkID, keep bool) error {
	ch := *c.chunks.at(id)
	c.mu.Unlock()
	contents, err := c.file.readChunk(id, ch)
	c.mu.Lock()
	if err == nil {
		c.empty(id, contents, keep)
	}
	return err
}
