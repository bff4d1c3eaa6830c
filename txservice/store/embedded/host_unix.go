//go:build unix

package embedded

import (
	"io/fs"
	"math"
	"syscall"
)

// openFileLimit returns how many files the process may have open.
func openFileLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}

// differentFiles reports whether a and b are known not to be one file.
func differentFiles(a, b fs.FileInfo) bool {
	x, knowsA := a.Sys().(*syscall.Stat_t)
	y, knowsB := b.Sys().(*syscall.Stat_t)
	return knowsA && knowsB && (x.Dev != y.Dev || x.Ino != y.Ino)
}

// hasLinks reports whether an open file is known to have a name somewhere.
func hasLinks(file fs.FileInfo) bool {
	stat, known := file.Sys().(*syscall.Stat_t)
	return known && stat.Nlink > 0
}
