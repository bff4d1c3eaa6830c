package cellcache

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

// hanging is a file whose calls wait until thaw is closed.
type hanging struct {
	handle
	thaw chan struct{}
}

func (h hanging) ReadAt(b []byte, offset int64) (int, error) {
	<-h.thaw
	return h.handle.ReadAt(b, offset)
}

func (h hanging) WriteAt(b []byte, offset int64) (int, error) {
	<-h.thaw
	return h.handle.WriteAt(b, offset)
}

func (h hanging) Close() error {
	<-h.thaw
	return h.handle.Close()
}

// hang makes the disk hang, with nothing in the operating system's memory.
func (c spilling) hang() (thaw func()) {
	h := hanging{c.file.handle, make(chan struct{})}
	c.file.handle = h
	c.file.readCached = func([]byte, int64) bool { return false }
	return func() {
		close(h.thaw)
		synctest.Wait()
	}
}

func TestHungFileGivesMissesUntilItThaws(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rows = 5000
		c := openSpilling(t)
		c.fill(rows, 1)
		whole, start := c.count(rows, 1), time.Now()
		thaw := c.hang()
		if hits := c.count(rows, 1); hits == 0 || hits >= whole || time.Since(start) > maxDiskReads*diskWaitLimit {
			t.Errorf("%d hits of %d, in %v; want those in memory, and only the first misses to wait", hits, whole, time.Since(start))
		}
		thaw()
		if hits := c.count(rows, 1); hits != whole {
			t.Errorf("%d hits after the thaw, and %d before the hang", hits, whole)
		}
	})
}

func TestHungFileHoldsUpNeitherSetsNorTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rows = 20_000
		c := openSpilling(t)
		defer c.hang()()
		ctx, stop := context.WithCancel(t.Context())
		ended := make(chan error)
		go func() { ended <- c.Spill(ctx) }()
		for row := range rows {
			c.Set(numbered(row), Cell{1, valueOf(row)})
			synctest.Wait()
		}
		if _, hit := c.Get(numbered(rows - 1)); !hit || c.count(rows, 1) > 4*chunkSize/numberedSize {
			t.Error("the memory does not hold just the newest cells")
		}
		stop()
		if err := <-ended; err != nil {
			t.Error(err)
		}
		c.Close()
	})
}
