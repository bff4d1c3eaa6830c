package cellcache

import (
	"os"

	"golang.org/x/sys/unix"
)

// cachedReader returns a read that fails rather than wait for the disk, and so needs no
// goroutine. On a file system that cannot tell, it always fails.
func cachedReader(f *os.File) func(b []byte, offset int64) bool {
	raw, err := f.SyscallConn()
	return func(b []byte, offset int64) bool {
		n := -1
		if err == nil {
			// Either error leaves n short.
			_ = raw.Control(func(fd uintptr) { n, _ = unix.Preadv2(int(fd), [][]byte{b}, offset, unix.RWF_NOWAIT) })
		}
		return n == len(b)
	}
}
