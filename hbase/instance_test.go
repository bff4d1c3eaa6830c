package hbase

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// history writes ten rows at positions 1 to 6, with tombstones, and returns what
// a read at each position sees.
func history(t *testing.T, s *Store) map[store.Position][]store.Cell {
	want := map[store.Position][]store.Cell{}
	for position := store.Position(1); position <= 6; position++ {
		var versions []store.Version
		for row := range 10 {
			v := put(position, fmt.Sprint("k", row), "x", fmt.Sprint(row, " at ", position))
			switch {
			case row%3 == 1 && (position == 2 || position == 3):
				v.Kind = store.DeleteAttr
			case row%3 == 2 && (position == 3 || position == 5):
				v.Kind = store.DeleteRow
			default:
				want[position] = append(want[position], store.Cell{Key: v.Key, Attr: v.Attr, Value: v.Value})
			}
			versions = append(versions, v)
		}
		must(t, s.Write(t.Context(), "g", versions))
		must(t, s.Append(t.Context(), "g", position, [][]byte{{byte(position)}}))
	}
	return want
}

// counter commits 1, 2, 3 and so on to a group of its own, as a service would.
type counter struct {
	group store.Group
	done  store.Position // the last that was acknowledged
}

func (c *counter) step(ctx context.Context, s *Store) error {
	next := c.done + 1
	value := fmt.Append(nil, next)
	if err := s.Append(ctx, c.group, next, [][]byte{value}); err != nil {
		return err
	}
	if err := s.Write(ctx, c.group, []store.Version{put(next, "k", "n", string(value))}); err != nil {
		return err
	}
	// Nobody else swaps this record, so false means that a resent swap found itself.
	if _, err := s.Swap(ctx, store.RecordKey(c.group), store.Revision(c.done), store.Change{Head: value}); err != nil {
		return err
	}
	c.done = next
	return nil
}

func (c *counter) check(t *testing.T, s *Store) {
	t.Helper()
	record, err := s.Load(t.Context(), store.RecordKey(c.group))
	must(t, err)
	if record.Revision < store.Revision(c.done) || string(record.Head) != fmt.Sprint(record.Revision) {
		t.Fatalf("%s: record %d %q after %d acknowledged swaps", c.group, record.Revision, record.Head, c.done)
	}
	entries, err := s.Entries(t.Context(), c.group, 1, c.done, 1<<30)
	must(t, err)
	equal(t, "entries", len(entries), int(c.done))
	for at := store.Position(1); at <= c.done; at++ {
		cells, err := s.Get(t.Context(), c.group, store.Window{At: at}, "k", []string{"n"})
		must(t, err)
		equal(t, "cells", cells, []store.Cell{{Key: "k", Attr: "n", Value: fmt.Append(nil, at)}})
	}
}

// underLoad runs counters, on both sides of row "g:k5", from before the event
// until after it. It returns them and the errors that stopped them early.
func underLoad(t *testing.T, s *Store, name string, pause time.Duration, event func()) ([]counter, error) {
	counters := []counter{{group: store.Group("a " + name)}, {group: store.Group("z " + name)}}
	errs := make([]error, len(counters))
	stop := make(chan struct{})
	var running sync.WaitGroup
	for i := range counters {
		must(t, counters[i].step(t.Context(), s))
	}
	for i := range counters {
		running.Go(func() {
			for errs[i] == nil {
				select {
				case <-stop:
					return
				case <-time.After(pause):
					errs[i] = counters[i].step(t.Context(), s)
				}
			}
		})
	}
	func() {
		defer running.Wait()
		defer close(stop)
		event()
	}()
	return counters, errors.Join(errs...)
}

// The scenarios share one instance, since a start is slow.
func TestPrivateInstance(t *testing.T) {
	t.Parallel()
	const namespace = "site"
	hbase := hbasetest.Start(t, hbasetest.Options{RegionServers: 2})
	s := mustOpen(t, hbase.URL(namespace), nil)
	want := history(t, s)
	checkSnapshots := func(after string) {
		t.Helper()
		for at, cells := range want {
			for _, rows := range []int{1, 4, 100} {
				equal(t, fmt.Sprint("scan at ", at, " after ", after), scanAll(t, s, at, store.Span{}, store.Limit{Rows: rows, Bytes: 1 << 20}), cells)
			}
			var got []store.Cell
			for row := range 10 {
				found, err := s.Get(t.Context(), "g", store.Window{At: at}, fmt.Sprint("k", row), []string{"x"})
				must(t, err)
				got = append(got, found...)
			}
			equal(t, fmt.Sprint("gets at ", at, " after ", after), got, cells)
		}
	}

	// Snapshots survive housekeeping, and writers never notice it.
	for _, event := range []struct {
		name string
		run  func()
	}{
		{"a flush", func() { hbase.Flush(namespace) }},
		{"a major compaction", func() { hbase.MajorCompact(namespace) }},
		{"a split", func() { hbase.Split(namespace, "g:k5") }},
		{"a move", func() { hbase.Move(namespace) }},
	} {
		counters, err := underLoad(t, s, event.name, 30*time.Millisecond, event.run)
		must(t, err)
		for _, c := range counters {
			c.check(t, s)
		}
		checkSnapshots(event.name)
	}

	// GC does not take too much, and what it takes is gone.
	sweep, err := s.Collect(t.Context(), "g", store.Window{At: 3}, "", 100)
	must(t, err)
	equal(t, "sweep", sweep, store.Sweep{Rows: 10, Removed: 20})
	must(t, s.Trim(t.Context(), "g", 3))
	delete(want, 1)
	delete(want, 2)
	checkSnapshots("collection")
	hbase.MajorCompact(namespace)
	hbase.Split(namespace, "g:k2")
	hbase.Move(namespace)
	checkSnapshots("collection, a major compaction, a split and a move")
	equal(t, "collected cells", scanAll(t, s, 2, store.Span{}, store.Limit{Rows: 100, Bytes: 1 << 20}), nil)
	// The tombstones that stay hide a slow applier's writes.
	must(t, s.Write(t.Context(), "g", []store.Version{put(1, "k1", "x", "1 at 1"), put(2, "k2", "x", "2 at 2")}))
	checkSnapshots("late writes")

	hbase.Pause()
	checkOutage(t, s, hbase.URL(namespace), hbase.ZooKeeper(), "no reply")
	hbase.Resume()
	checkSnapshots("a pause")

	// Acknowledged writes survive kill -9, and the same Store finds the new servers.
	counters, _ := underLoad(t, s, "kill", 0, hbase.Kill)
	checkOutage(t, s, hbase.URL(namespace), hbase.ZooKeeper(), "refused")
	hbase.Restart()
	for _, c := range counters {
		c.check(t, s)
	}
	checkSnapshots("kill -9")
	entries, err := s.Entries(t.Context(), "g", 4, 9, 100)
	must(t, err)
	equal(t, "entries", entries, [][]byte{{4}, {5}, {6}})
}

// checkOutage makes calls to an HBase that cannot answer. Each returns by itself,
// or when its context ends, with an error that names an address.
func checkOutage(t *testing.T, s *Store, url, zooKeeper, symptom string) {
	var calls sync.WaitGroup
	for _, call := range []func(context.Context) error{
		func(ctx context.Context) error { _, err := Open(ctx, url, nil); return err },
		func(ctx context.Context) error { _, err := s.Load(ctx, "key"); return err },
		func(ctx context.Context) error {
			_, err := s.Swap(ctx, "key", 0, store.Change{Head: make([]byte, 5<<20)})
			return err
		},
		func(ctx context.Context) error { return s.Append(ctx, "outage", 1, [][]byte{make([]byte, 5<<20)}) },
		func(ctx context.Context) error { _, err := s.Entries(ctx, "g", 1, 9, 100); return err },
	} {
		check := func(err error, words ...string) {
			if err == nil || !namesAddress.MatchString(err.Error()) {
				t.Errorf("got error %v, want one that names %s or a server", err, zooKeeper)
			}
			mentions(t, err, words...)
		}
		calls.Go(func() { check(call(t.Context()), symptom) })
		calls.Go(func() {
			ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
			defer cancel()
			check(call(ctx))
		})
	}
	calls.Wait()
}

var namesAddress = regexp.MustCompile(`(HBase|ZooKeeper) at (localhost|127\.0\.0\.1):\d+: `)
