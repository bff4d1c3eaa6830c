package cellcache

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
)

// exercise makes random calls, with after between them, and fails if a Get gives
// anything but the last Set. It returns the share of Gets that found a cell.
func exercise(t *testing.T, c *Cache, space Space, steps uint64, after func()) float64 {
	dice, model := rand.New(rand.NewPCG(1, uint64(space))), map[Name]Cell{}
	attrs := []string{"", "0", "a"}
	var gets, hits float64
	for step := range steps {
		n := Name{space + Space(dice.IntN(2))<<32, fmt.Sprint(dice.IntN(100)), attrs[dice.IntN(3)]}
		switch op := dice.IntN(20); {
		case op == 0:
			c.DeleteRow(n.Space, n.Key)
			for _, n.Attr = range attrs {
				delete(model, n)
			}
		case op < 10:
			cell := Cell{Since: step}
			if size := []int{-1, 0, 100, 100, 1000, MaxValue, MaxValue + 1}[dice.IntN(7)]; size >= 0 {
				cell.Value = bytes.Repeat([]byte{byte(step)}, size)
			}
			c.Set(n, cell)
			model[n] = cell
		default:
			got, hit := c.Get(n)
			want, known := model[n]
			if hit && (!known || got.Since != want.Since || !bytes.Equal(got.Value, want.Value) || (got.Value == nil) != (want.Value == nil)) {
				t.Errorf("step %d: %+v gives %+v, want %+v", step, n, got, want)
				return 0
			}
			if gets++; hit {
				hits++
			}
		}
		after()
	}
	return hits / gets
}

func TestNeverAnswersWithAnythingButTheLastSet(t *testing.T) {
	c := New(4 * chunkSize) // the index takes part of one
	if hits := exercise(t, c, 0, 100_000, func() {}); hits < 0.1 || c.chunks.buffers != 3 {
		t.Errorf("%.2f hits from %d chunks; want many, from 3", hits, c.chunks.buffers)
	}
}

func TestOverwritesPushNothingOut(t *testing.T) {
	c := New(chunkSize)
	c.Set(Name{Key: "cold"}, Cell{Value: []byte("kept")})
	for since := range uint64(10_000) {
		c.Set(Name{Key: "hot"}, Cell{since, make([]byte, 100)})
	}
	if got, _ := c.Get(Name{Key: "cold"}); string(got.Value) != "kept" {
		t.Errorf("the cold cell holds %q", got.Value)
	}
}

func memoryOf(c *Cache) int { return len(c.index.buckets) + c.chunks.buffers*chunkSize }

// A file that nobody spills to leaves the index the most room to grow.
func TestMemoryIsBoundedWithoutSpilling(t *testing.T) {
	const size = 4 * heapBytes
	inFile, err := Open(size, t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer inFile.Close()
	for _, c := range []*Cache{New(size), inFile} {
		for i := range 300_000 {
			c.Set(Name{Key: fmt.Sprint(i)}, Cell{})
		}
		// The index grows on while a chunk fills.
		if memory := memoryOf(c); memory > size+size/10 || c.index.names > size/headerSize {
			t.Errorf("%d names in %d bytes; the bound is %d bytes", c.index.names, memory, size)
		}
	}
}

func TestAnySizeWorks(t *testing.T) {
	for _, size := range []int{1, chunkSize, 3*chunkSize + 1, math.MaxInt} {
		inFile, err := Open(size, t.TempDir())
		if err != nil {
			t.Fatal(err)
		}
		if inFile.file.maxChunks < 0 || inFile.file.maxChunks > maxChunks {
			t.Errorf("size %d allows %d chunks", size, inFile.file.maxChunks)
		}
		if exercise(t, New(size), 0, 10_000, func() {}) == 0 || exercise(t, inFile, 0, 10_000, spilling{inFile, t}.settleIfDue) == 0 {
			t.Errorf("size %d gives no hits", size)
		}
		inFile.Close()
	}
}
