//go:build !linux && !darwin

package cellcache

import (
	"math"
	"os"
)

// freeBytes cannot tell here, so only the file's own bound holds.
func freeBytes(*os.File) (uint64, error) { return math.MaxUint64, nil }
