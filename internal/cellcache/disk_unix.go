//go:build linux || darwin

package cellcache

import (
	"os"

	"golang.org/x/sys/unix"
)

// freeBytes returns the free space on a file's disk.
func freeBytes(f *os.File) (uint64, error) {
	var stat unix.Statfs_t
	err := unix.Fstatfs(int(f.Fd()), &stat)
	return stat.Bavail * uint64(stat.Bsize), os.NewSyscallError("fstatfs", err)
}
