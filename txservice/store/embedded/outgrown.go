package embedded

import (
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

// queueSpare is the most room that is left in the array of Pebble's queue of memtables,
// once the small ones have passed through it.
const queueSpare = 3

// outgrown frees the memtables that a store has outgrown.
//
// Pebble starts with a small memtable, and doubles it. It drops flushed ones by slicing its
// queue, whose array keeps them alive. Without cgo that is 64 MiB of the heap beside two
// full memtables, and Go's collector then takes most of a busy service's time.
type outgrown struct {
	// flushed is closed by the first flush of at least so many bytes.
	flushed chan struct{}
	bytes   uint64
	once    sync.Once
}

func newOutgrown(opts *pebble.Options) *outgrown {
	return &outgrown{flushed: make(chan struct{}), bytes: opts.MemTableSize / 4}
}

func (o *outgrown) flushEnded(info pebble.FlushInfo) {
	if info.Err == nil && info.InputBytes >= o.bytes {
		o.once.Do(func() { close(o.flushed) })
	}
}

// free waits for that flush, and then flushes until the queue has a new array.
func (o *outgrown) free(s *Store) {
	select {
	case <-o.flushed:
	case <-s.health.life.Done():
		return
	}
	for range queueSpare + 1 {
		if s.flush() != nil {
			return // the store has stopped
		}
	}
}
