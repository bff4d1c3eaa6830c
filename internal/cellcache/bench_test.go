package cellcache

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

// BenchmarkFile runs a cache of the default size, whose cells have each been
// overwritten once on average. Set includes the upkeep of the file.
func BenchmarkFile(b *testing.B) {
	for _, rows := range []int{1_000_000, 10_000_000} {
		cache, err := Open(160<<20, b.TempDir())
		if err != nil {
			b.Fatal(err)
		}
		c := spilling{cache, b}
		c.fill(rows, 1)
		for range rows {
			c.set(rand.IntN(rows), 1)
		}
		b.Run(fmt.Sprint("Set/rows=", rows), func(b *testing.B) {
			for b.Loop() {
				c.set(rand.IntN(rows), 1)
			}
		})
		b.Run(fmt.Sprint("Get/rows=", rows), func(b *testing.B) {
			misses := 0
			for b.Loop() {
				if _, hit := c.Get(numbered(rand.IntN(rows))); !hit {
					misses++
				}
			}
			b.ReportMetric(100*float64(misses)/float64(b.N), "%missed")
		})
		cache.Close()
	}
}
