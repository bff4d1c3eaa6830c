package cellcache

import "golang.org/x/sys/unix"

var (
	adviceOnUse     []int
	adviceOnRelease = []int{unix.MADV_FREE}
)
