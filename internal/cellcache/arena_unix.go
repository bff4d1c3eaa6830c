//go:build linux || darwin

package cellcache

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// newArena returns memory for a part of a cache that is resident only once used.
// Off the heap it does not count double with the garbage collector.
func newArena[T index | chunks](owner *T, size int) []byte {
	arena, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil
	}
	advise(arena, adviceOnUse)
	runtime.AddCleanup(owner, func(arena []byte) { _ = unix.Munmap(arena) }, arena)
	return arena
}

// release gives back memory whose contents are no longer needed.
func release(memory []byte) { advise(memory, adviceOnRelease) }

func advise(memory []byte, advice []int) {
	for _, a := range advice {
		_ = unix.Madvise(memory, a) // the cache works without
	}
}
