//go:build linux || darwin

package cellcache

import (
	"os"

	"golang.org/x/sys/unix"
)

// freeBytes returns the free space on a file's disk. The file may be closed meanwhile,
// so its descriptor is borrowed and not taken.
func freeBytes(f *os.File) (uint64, error) {
	raw, err := f.SyscallConn()
	if err != nil {
		return 0, err
	}
	var stat unix.Statfs_t
	if closed := raw.Control(func(fd uintptr) { err = unix.Fstatfs(int(fd), &stat) }); closed != nil {
		return 0, closed
	}
	return stat.Bavail * uint64(stat.Bsize), os.NewSyscallError("fstatfs", err)
}
