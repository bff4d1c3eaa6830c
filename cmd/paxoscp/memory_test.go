package main

import (
	"runtime/debug"
	"testing"
)

func TestHeapLimitLeavesRoomForPebbleOffTheHeap(t *testing.T) {
	for _, c := range []struct {
		url, cgo string
		mib      int64
	}{
		{"pebble:data", "1", 176},
		{"pebble:data", "0", 280},
		{"hbase://zk/paxoscp", "1", 280},
	} {
		build := &debug.BuildInfo{Settings: []debug.BuildSetting{{Key: "CGO_ENABLED", Value: c.cgo}}}
		if got := heapLimit(c.url, build) >> 20; got != c.mib {
			t.Errorf("%s with CGO_ENABLED=%s gets %d MiB, want %d", c.url, c.cgo, got, c.mib)
		}
	}
}
