//go:build !cgo

package embedded

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Only without cgo are memtables on the heap. A first write of over 1 MiB skips some of
// their sizes, and so leaves room in the queue for the full ones.
func TestHeapHoldsNoOutgrownMemtables(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	s, err := Open(t.TempDir(), nil)
	must(t, err)
	defer func() { must(t, s.Close()) }()
	value := make([]byte, 1<<20)
	for i := range 110 {
		must(t, s.Write(t.Context(), "g", []store.Version{{Position: 1, Key: fmt.Sprint(i), Attr: "a", Value: value}}))
	}
	eventually(t, "the heap to fit in Pebble's share", func() bool {
		s.churn.written.Add(idleBytes) // an idle store would flush anyway
		return heap()-before < options(nil, nil).CacheSize
	})
}
