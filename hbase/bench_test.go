package hbase

import (
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func BenchmarkStore(b *testing.B) {
	const rows, attrs, batch = 10_000, 10, 50
	s, ctx := mustOpen(b, hbasetest.Shared(b), nil), b.Context()
	value := string(make([]byte, 100))
	var versions []store.Version
	for i := range rows * attrs {
		versions = append(versions, put(1, fmt.Sprint("user", i/attrs), fmt.Sprint("field", i%attrs), value))
	}
	must(b, s.Write(ctx, "g", versions))
	var revision store.Revision
	swap := func(entry []byte) error {
		_, err := s.Swap(ctx, "g", revision, store.Change{Head: []byte(value), Slots: []store.SlotValue{{Slot: store.Slot(revision % store.Slots), Value: entry}}})
		revision++
		return err
	}
	must(b, swap(nil))
	var applied atomic.Uint64
	applied.Store(1)
	read := func() error {
		window := store.Window{At: store.Position(applied.Load())}
		if _, err := s.Get(ctx, "g", window, fmt.Sprint("user", rand.N(rows)), []string{fmt.Sprint("field", rand.N(attrs))}); err != nil {
			return err
		}
		_, err := s.Load(ctx, "g")
		return err
	}

	b.Run("LoneGetAndLoad", func(b *testing.B) {
		for b.Loop() {
			must(b, read())
		}
	})
	b.Run("LoneSwap", func(b *testing.B) {
		for b.Loop() {
			must(b, swap(make([]byte, 1024)))
		}
	})
	b.Run("CrowdGetAndLoad", func(b *testing.B) {
		b.SetParallelism(128)
		b.RunParallel(func(pb *testing.PB) {
			for pb.Next() {
				if err := read(); err != nil {
					b.Error(err)
					return
				}
			}
		})
	})
	// What one site does for a log entry of 50 transactions that each write five cells.
	b.Run("Entry", func(b *testing.B) {
		entry := make([]byte, batch*5*len(value))
		for b.Loop() {
			position := store.Position(applied.Load() + 1)
			versions := make([]store.Version, batch*5)
			for i := range versions {
				versions[i] = put(position, fmt.Sprint("user", rand.N(rows)), fmt.Sprint("field", rand.N(attrs)), value)
			}
			must(b, swap(entry))
			must(b, s.Append(ctx, "g", position, [][]byte{entry}))
			must(b, s.Write(ctx, "g", versions))
			applied.Add(1)
		}
	})
}
