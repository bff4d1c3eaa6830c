//go:build !linux

package cellcache

import "os"

// cachedReader returns a read that always fails, since only Linux has one that never
// waits for the disk.
func cachedReader(*os.File) func([]byte, int64) bool {
	return func([]byte, int64) bool { return false }
}
