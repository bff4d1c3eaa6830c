package cellcache

import (
	"bytes"
	"fmt"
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
	c := New(3 * chunkSize)
	if hits := exercise(t, c, 0, 100_000, func() {}); hits < 0.1 || len(c.chunks.all) != 3 {
		t.Errorf("%.2f hits from %d chunks; want many, from 3", hits, len(c.chunks.all))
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

func TestIndexShrinksWithEviction(t *testing.T) {
	const size = 2 * heapBytes // half of it in the arena
	c := newCache(size, 4*size)
	for i := range 200_000 {
		c.Set(Name{Key: fmt.Sprint(i)}, Cell{})
	}
	if limit := size / headerSize; c.index.names > limit {
		t.Errorf("the index has %d names; at most %d fit", c.index.names, limit)
	}
}
