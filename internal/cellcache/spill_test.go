package cellcache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"testing"
)

// spilling is a cache with four chunks of memory, whose test does the spilling.
type spilling struct {
	*Cache
	t testing.TB
}

func openSpilling(t *testing.T) spilling {
	dir := t.TempDir()
	c, err := Open(16*chunkSize, dir)
	if err != nil {
		t.Fatal(err)
	}
	c.chunks.shrink(4)
	t.Cleanup(c.Close)
	if names, err := os.ReadDir(dir); len(names) > 0 || err != nil {
		t.Fatalf("the directory holds %v, %v", names, err)
	}
	return spilling{c, t}
}

func (c spilling) settle() error {
	for {
		if moved, err := c.spillOne(); !moved || err != nil {
			return err
		}
	}
}

func (c spilling) settleIfDue() {
	select {
	case <-c.file.due:
		if err := c.settle(); err != nil {
			c.t.Fatal(err)
		}
	default:
	}
}

func numbered(row int) Name { return Name{Key: fmt.Sprintf("%08d", row)} }

const numberedSize = headerSize + 8 + 100

func (c spilling) set(row int, since uint64) {
	c.Set(numbered(row), Cell{since, bytes.Repeat([]byte{byte(row)}, 100)})
	c.settleIfDue()
}

func (c spilling) fill(rows int, since uint64) {
	for row := range rows {
		c.set(row, since)
	}
}

// count returns how many of the rows it has, none of which may be wrong.
func (c spilling) count(rows int, since uint64) (hits int) {
	c.t.Helper()
	for row := range rows {
		if got, hit := c.Get(numbered(row)); hit {
			if hits++; got.Since != since || !bytes.Equal(got.Value, bytes.Repeat([]byte{byte(row)}, 100)) {
				c.t.Fatalf("row %d gives %+v, want that of position %d", row, got, since)
			}
		}
	}
	return hits
}

func (c spilling) fileContents() []byte {
	c.t.Helper()
	info, err := c.file.handle.Stat()
	if err != nil {
		c.t.Fatal(err)
	}
	contents := make([]byte, info.Size())
	if _, err := c.file.handle.ReadAt(contents, 0); err != nil {
		c.t.Fatal(err)
	}
	return contents
}

func (c spilling) overwriteFile(contents []byte) {
	c.t.Helper()
	if _, err := c.file.handle.WriteAt(contents, 0); err != nil {
		c.t.Fatal(err)
	}
}

func TestFileNeverAnswersWithAnythingButTheLastSet(t *testing.T) {
	for _, fileChunks := range []int{4, 6, maxChunks} {
		c := openSpilling(t)
		c.file.maxChunks = fileChunks
		hits := exercise(t, c.Cache, 0, 100_000, c.settleIfDue)
		if size := len(c.fileContents()); hits < 0.05 || size == 0 || size > fileChunks*chunkSize {
			t.Errorf("%.2f hits from a file of %d bytes; want many, from at most %d chunks", hits, size, fileChunks)
		}
	}
}

func TestChunksMoveUnderReadersAndWriters(t *testing.T) {
	c := openSpilling(t)
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- c.Spill(ctx) }()
	var users sync.WaitGroup
	for space := range Space(4) {
		users.Go(func() {
			if exercise(t, c.Cache, space, 50_000, func() {}) == 0 {
				t.Error("no hits")
			}
		})
	}
	users.Wait()
	stop()
	if err := <-ended; err != nil {
		t.Error(err)
	}
}

func TestFileKeepsWhatMemoryCannotInTwiceItsSize(t *testing.T) {
	const rows = 20_000
	c, dice := openSpilling(t), rand.New(rand.NewPCG(1, 2))
	c.fill(rows, 1)
	// Half of the rows stay cold.
	for range 10 * rows {
		c.set(dice.IntN(rows/2), 1)
	}
	if hits, size := c.count(rows, 1), len(c.fileContents()); hits < rows*98/100 || size > 2*rows*numberedSize {
		t.Errorf("%d of %d rows are kept, in %d bytes", hits, rows, size)
	}
}

func TestRecordsYieldTheirMemoryToTheIndex(t *testing.T) {
	const maxBytes, rows = 9 << 19, 250_000 // both outgrow the heap
	cache, err := Open(maxBytes, t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer cache.Close()
	c := spilling{cache, t}
	if c.fill(maxBytes/3/numberedSize, 1); len(c.fileContents()) > 0 {
		t.Error("the file is used while there is memory")
	}
	c.fill(rows, 1)
	if hits, memory := c.count(rows, 1), len(c.index.buckets)+c.chunks.buffers*chunkSize; hits < rows*98/100 || memory > maxBytes+chunkSize {
		t.Errorf("%d of %d rows are kept, in %d bytes of memory", hits, rows, memory)
	}
}

func TestFullFileMakesRoomForNewCells(t *testing.T) {
	const fileChunks, rows = 16, 5000
	c := openSpilling(t)
	c.file.maxChunks = fileChunks
	for row := range 10 * rows {
		c.set(rows+row, 1)
	}
	c.fill(rows, 1)
	if hits, size := c.count(rows, 1), len(c.fileContents()); hits < rows*9/10 || size > fileChunks*chunkSize {
		t.Errorf("%d of the last %d rows are kept, in %d bytes", hits, rows, size)
	}
}

func TestFileLeavesMostOfTheDiskFree(t *testing.T) {
	c := openSpilling(t)
	c.file.free = func() (uint64, error) { return 40 * chunkSize, nil }
	c.fill(20_000, 1)
	if size := len(c.fileContents()); size == 0 || size > 10*chunkSize {
		t.Errorf("the file has %d bytes, of %d that are free", size, 40*chunkSize)
	}
}

func TestDamagedFileGivesMissesAndIsGivenUp(t *testing.T) {
	const rows = 5000
	for name, damage := range map[string]func(now, before []byte) []byte{
		"zeros":       func(now, _ []byte) []byte { return make([]byte, len(now)) },
		"ones":        func(now, _ []byte) []byte { return bytes.Repeat([]byte{0xff}, len(now)) },
		"lost writes": func(_, before []byte) []byte { return before },
		"flipped bits": func(now, _ []byte) []byte {
			for i := headerSize + 10; i < len(now); i += 1000 {
				now[i] ^= 1
			}
			return now
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := openSpilling(t)
			c.fill(rows, 1)
			before := c.fileContents()
			c.fill(rows, 2)
			whole := c.count(rows, 2)
			c.overwriteFile(damage(c.fileContents(), before))
			if hits := c.count(rows, 2); hits >= whole {
				t.Errorf("%d hits, and %d before the damage", hits, whole)
			}

			for row := range rows {
				c.Set(numbered(row), Cell{3, bytes.Repeat([]byte{byte(row)}, 100)})
			}
			if err := c.Spill(t.Context()); !errors.Is(err, errDamaged) {
				t.Fatalf("Spill returns %v", err)
			}
			if hits := exercise(t, c.Cache, 1, 10_000, func() {}); hits == 0 {
				t.Error("the memory answers nothing without the file")
			}
			c.count(rows, 3)
		})
	}
}

// The salt alone tells these apart: the name, the place and the size are the same.
func TestRecordOfAnotherWriteIsRefused(t *testing.T) {
	c, contents := openSpilling(t), make(record, headerSize+1)
	contents.set(Name{Key: "k"}, Cell{}, 0)
	home := chunk{size: int32(len(contents)), largest: int32(len(contents))}
	var err error
	if home.salt, err = c.file.writeChunk(0, contents); err != nil || c.file.readRecord(0, home) == nil {
		t.Fatal("the record cannot be read back: ", err)
	}
	if _, err := c.file.writeChunk(0, contents); err != nil || c.file.readRecord(0, home) != nil {
		t.Fatal("the later write passes for the earlier: ", err)
	}
}

func TestFailedWriteLosesNothingInMemory(t *testing.T) {
	const rows = 3 * chunkSize / numberedSize
	c := openSpilling(t)
	for row := range rows {
		c.Set(numbered(row), Cell{1, bytes.Repeat([]byte{byte(row)}, 100)})
	}
	c.file.free = func() (uint64, error) { return 1 << 40, c.file.handle.Close() }
	before := c.count(rows, 1)
	if err := c.Spill(t.Context()); !errors.Is(err, os.ErrClosed) {
		t.Fatalf("Spill returns %v", err)
	}
	if hits := c.count(rows, 1); hits != before || hits == 0 {
		t.Errorf("%d hits, and %d before the failure", hits, before)
	}
}
