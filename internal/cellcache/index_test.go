package cellcache

import (
	"math/rand/v2"
	"testing"
)

// The first bound is no power of two, and the second takes the index to an arena.
func TestIndexLosesOnlyWhatItReportsAsDisplaced(t *testing.T) {
	const names = 200_000
	for maxBytes, least := range map[int]int{100 * bucketSize: 1500, 4 * heapBytes: names * 99 / 100} {
		dice, x, kept := rand.New(rand.NewPCG(1, 2)), newIndex(maxBytes), map[reference]nameHash{}
		for ref := range reference(names) {
			kept[ref] = nameHash(dice.Uint32N(1<<32-1) + 1)
			if old, displaced := x.put(kept[ref], ref); displaced {
				delete(kept, old)
			}
		}
		if x.names != len(kept) || x.names < least || len(x.buckets) > maxBytes {
			t.Errorf("it counts %d of %d names, in %d bytes; want %d or more, in at most %d", x.names, len(kept), len(x.buckets), least, maxBytes)
		}
		for want, hash := range kept {
			if got, found := x.remove(hash); !found || got != want {
				t.Fatalf("hash %#x gives %d, %v; want %d", hash, got, found, want)
			}
			if _, found := x.find(hash); found {
				t.Fatalf("hash %#x outlives its removal", hash)
			}
		}
	}
}
