package daemon

import (
	"fmt"
	"runtime/debug"
	"slices"
)

const (
	// fullService is for all but the cell cache, which is off the heap and has fullCache.
	fullService = 280 << 20
	fullCache   = 160 << 20
	// pebbleMemory is the embedded store's memtables and block cache.
	pebbleMemory = 104 << 20
	// leastHeap is what a busy service holds besides. With a lower limit the garbage
	// collector would run all the time.
	leastHeap = 64 << 20
	// overhead is the program's code, and what the heap overshoots its limit by.
	overhead = 64 << 20

	// limits on mappings also count what is reserved and never touched: the heap's
	// last arena and the threads' stacks, and with cgo an arena of malloc for each thread.
	reserved    = 64 << 20
	reservedCgo = 512 << 20
)

// build is what decides where a service's memory lies.
type build struct {
	// embedded is set if the store is Pebble. With cgo, its memory is off the heap.
	embedded, cgo bool
}

func hasCgo() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "CGO_ENABLED", Value: "1"})
}

// budget divides a service's memory.
type budget struct {
	// heap is Go's soft limit, and cache the cell cache's size, which may be zero.
	heap, cache int64
	// warning, if set, names the limit that made them smaller.
	warning string
}

// budget fits a service into the tightest limit. The cache gives way first, and then
// the heap. It refuses a limit on mappings that is still too low, since Go ends with
// pages of stack traces when it meets one.
func (l limits) budget(b build) (budget, error) {
	least := int64(leastHeap)
	var offHeap int64
	if b.embedded {
		least += pebbleMemory
	}
	if b.embedded && b.cgo {
		offHeap = pebbleMemory
	}
	service, cache := int64(fullService), int64(fullCache)
	var warning string
	for _, bound := range l.bounds(b) {
		room := bound.limit - bound.taken - overhead
		if bound.limit == 0 || room >= service+cache*bound.cacheCost {
			continue
		}
		warning = fmt.Sprintf("%s is %d MiB", bound.name, bound.limit>>20)
		switch {
		case room >= least:
			warning += ", so the service keeps less in memory: for full speed, " + bound.advice
		case bound.fatal:
			return budget{}, fmt.Errorf("%s, too little for a service: %s", warning, bound.advice)
		default:
			warning += ", so the service may be killed under load: " + bound.advice
		}
		service = max(min(service, room), least)
		cache = max(min(cache, (room-service)/bound.cacheCost), 0)
	}
	return budget{heap: service - offHeap, cache: cache, warning: warning}, nil
}

// bound is one limit on memory.
type bound struct {
	name, advice string
	limit, taken int64
	// cacheCost is how many times the cache counts. It maps its size for its index, and
	// again for its records.
	cacheCost int64
	fatal     bool
}

func (l limits) bounds(b build) []bound {
	spare := int64(reserved)
	if b.cgo {
		spare = reservedCgo
	}
	// No figure would hold, since Go reserves more when it may.
	const lift = "lift it, and bound memory with a cgroup instead"
	return []bound{
		{name: "the limit on address space (RLIMIT_AS, ulimit -v)", advice: lift, limit: l.addressSpace, taken: l.mapped + spare, cacheCost: 2, fatal: true},
		{name: "the limit on data (RLIMIT_DATA, ulimit -d)", advice: lift, limit: l.dataBytes, taken: l.data + spare/4, cacheCost: 2, fatal: true},
		{name: "the cgroup's memory limit", advice: "raise it to 512 MiB", limit: l.cgroup, cacheCost: 1},
	}
}
