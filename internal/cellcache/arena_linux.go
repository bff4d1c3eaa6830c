package cellcache

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// newArena returns memory for a part of a cache that is resident only once used.
// Huge pages halve the cost of a random access, and off the heap the memory does
// not count double with the garbage collector.
func newArena[T index | chunks](owner *T, size int) []byte {
	arena, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil
	}
	_ = unix.Madvise(arena, unix.MADV_HUGEPAGE) // only advice
	runtime.AddCleanup(owner, func(arena []byte) { _ = unix.Munmap(arena) }, arena)
	return arena
}

// release gives back memory that will not be used again.
func release(memory []byte) {
	// Or the kernel would fill the hole again to make a huge page. If either call
	// fails, the memory merely stays.
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE)
	_ = unix.Madvise(memory, unix.MADV_DONTNEED)
}
