package cellcache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"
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

func valueOf(row int) []byte { return bytes.Repeat([]byte{byte(row)}, 100) }

const numberedSize = headerSize + 8 + 100

func (c spilling) set(row int, since uint64) {
	c.Set(numbered(row), Cell{since, valueOf(row)})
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
			if hits++; got.Since != since || !bytes.Equal(got.Value, valueOf(row)) {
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

// failure runs Spill, which is expected to fail.
func (c spilling) failure() error {
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Minute)
	defer cancel()
	return c.Spill(ctx)
}

func TestFileNeverAnswersWithAnythingButTheLastSet(t *testing.T) {
	alone := exercise(t, New(4*chunkSize), 0, 100_000, func() {})
	for fileChunks, least := range map[int]float64{6: alone / 2, maxChunks: alone * 1.1} {
		c := openSpilling(t)
		c.file.maxChunks = fileChunks
		hits := exercise(t, c.Cache, 0, 100_000, c.settleIfDue)
		if size := len(c.fileContents()); hits < least || size == 0 || size > fileChunks*chunkSize {
			t.Errorf("%.2f hits from a file of %d bytes; want %.2f, from at most %d chunks", hits, size, least, fileChunks)
		}
	}
}

func TestReadersSeeEachFinishedSetWhileChunksMove(t *testing.T) {
	const rows, rounds = 5000, 20
	c := openSpilling(t)
	var finished [rows]atomic.Uint64
	reading, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	for range 2 {
		readers.Go(func() {
			for reading.Err() == nil {
				row := rand.IntN(rows)
				least := finished[row].Load()
				if got, hit := c.Get(numbered(row)); hit && (got.Since < least || !bytes.Equal(got.Value, valueOf(row))) {
					t.Errorf("row %d gives %+v after the Set of %d", row, got, least)
				}
			}
		})
	}
	ctx, stopSpilling := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- c.Spill(ctx) }()
	// The Sets may outrun Spill, so they go on until it has had its turn.
	for round := uint64(1); round <= rounds || len(c.fileContents()) == 0; round++ {
		for range rows {
			row := rand.IntN(rows)
			c.Set(numbered(row), Cell{round, valueOf(row)})
			finished[row].Store(round)
		}
	}
	stopSpilling()
	if err := <-ended; err != nil {
		t.Error(err)
	}
	c.Close()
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
	if hits, memory := c.count(rows, 1), memoryOf(cache); hits < rows*98/100 || memory > maxBytes+chunkSize {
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
	for free, used := range map[int]bool{0: false, 8 * chunkSize: false, 40 * chunkSize: true} {
		c := openSpilling(t)
		c.file.free = func() (uint64, error) { return uint64(free), nil }
		c.fill(20_000, 1)
		if size := len(c.fileContents()); (size > 0) != used || size > free/diskShare || c.count(20_000, 1) == 0 {
			t.Errorf("the file has %d bytes, of %d that are free", size, free)
		}
	}
}

func TestDamagedFileGivesMissesAndIsGivenUp(t *testing.T) {
	const rows = 5000
	for name, damage := range map[string]func(now, before []byte) []byte{
		"zeros":         func(now, _ []byte) []byte { return make([]byte, len(now)) },
		"ones":          func(now, _ []byte) []byte { return bytes.Repeat([]byte{0xff}, len(now)) },
		"lost writes":   func(_, before []byte) []byte { return before },
		"moved records": func(now, _ []byte) []byte { return now[numberedSize:] },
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
				c.Set(numbered(row), Cell{3, valueOf(row)})
			}
			if err := c.failure(); !errors.Is(err, errDamaged) {
				t.Fatalf("Spill returns %v", err)
			}
			if c.count(rows, 3) == 0 || exercise(t, c.Cache, 1, 10_000, func() {}) == 0 {
				t.Error("the memory answers nothing without the file")
			}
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

func TestOlderValueInTheNewersPlaceIsRefused(t *testing.T) {
	var c spilling
	name := Name{Key: "k"}
	// Under some seeds of the hash, the other names displace this one from its bucket.
	for tries, indexed := 0, false; !indexed && tries < 10; tries++ {
		c = openSpilling(t)
		c.Set(name, Cell{1, []byte("old")})
		c.Set(name, Cell{2, []byte("newer")})
		c.fill(2000, 1)
		hash, _ := c.hashName(name)
		_, indexed = c.index.find(hash)
	}
	if got, _ := c.Get(name); got.Since != 2 || c.chunks.at(0).state != inFile {
		t.Fatalf("got %+v; want the newer value, from the file", got)
	}
	older := recordAt(c.fileContents())
	c.overwriteFile(append(bytes.Clone(older), older...))
	if got, hit := c.Get(name); hit {
		t.Errorf("got %+v", got)
	}
}

func TestFailedWriteLosesNothingInMemory(t *testing.T) {
	const rows = 3 * chunkSize / numberedSize
	c := openSpilling(t)
	for row := range rows {
		c.Set(numbered(row), Cell{1, valueOf(row)})
	}
	c.file.free = func() (uint64, error) { return 1 << 40, c.file.handle.Close() }
	before := c.count(rows, 1)
	if err := c.failure(); !errors.Is(err, os.ErrClosed) {
		t.Fatalf("Spill returns %v", err)
	}
	if hits := c.count(rows, 1); hits != before || hits == 0 {
		t.Errorf("%d hits, and %d before the failure", hits, before)
	}
}
