package main

import (
	"os"
	"runtime/debug"
	"slices"
)

const (
	// serviceMemory is for all but the cell cache, which is off the heap.
	serviceMemory = 280 << 20
	// pebbleMemory is the embedded store's memtables and block cache.
	pebbleMemory = 104 << 20
)

// limitMemory makes the garbage collector work harder before a service outgrows
// its memory.
func limitMemory(storeURL string) {
	if os.Getenv("GOMEMLIMIT") == "" {
		build, _ := debug.ReadBuildInfo()
		debug.SetMemoryLimit(heapLimit(storeURL, build))
	}
}

// heapLimit leaves room for Pebble in a build with cgo, where its memory is off
// the heap.
func heapLimit(storeURL string, build *debug.BuildInfo) int64 {
	if pebbleDir(storeURL) != "" && build != nil && slices.Contains(build.Settings, debug.BuildSetting{Key: "CGO_ENABLED", Value: "1"}) {
		return serviceMemory - pebbleMemory
	}
	return serviceMemory
}
