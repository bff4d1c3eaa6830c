//go:build !linux && !darwin

package cellcache

// newArena returns nothing, which leaves it all to the heap.
func newArena[T index | chunks](*T, int) []byte { return nil }

// release leaves the memory to the garbage collector.
func release([]byte) {}
