package cellcache

import "golang.org/x/sys/unix"

var (
	// Huge pages halve the cost of a random access.
	adviceOnUse = []int{unix.MADV_HUGEPAGE}
	// Without the first, the kernel would fill the hole again to make a huge page.
	adviceOnRelease = []int{unix.MADV_NOHUGEPAGE, unix.MADV_DONTNEED}
)
