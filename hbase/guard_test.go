package hbase

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
)

// distantStamps holds only stamps, and takes a fixed time for each call. It
// serves to count the guard's round trips, which real clocks would blur.
type distantStamps struct {
	client
	roundTrip time.Duration
	readOnly  bool // stamps cannot be written

	mu     sync.Mutex
	stamps map[rpc.TableName][]byte
	writes int
}

func (d *distantStamps) Get(_ context.Context, table rpc.TableName, _ rpc.Get) ([]rpc.Cell, error) {
	time.Sleep(d.roundTrip)
	d.mu.Lock()
	defer d.mu.Unlock()
	return []rpc.Cell{{Value: d.stamps[table]}}, nil
}

func (d *distantStamps) CheckAndPut(_ context.Context, table rpc.TableName, test rpc.Condition, cells []rpc.Cell) (bool, error) {
	time.Sleep(d.roundTrip)
	d.mu.Lock()
	defer d.mu.Unlock()
	if test.Qualifier != stampQualifier || !bytes.Equal(test.Value, d.stamps[table]) {
		return false, nil
	}
	if d.readOnly {
		return false, errors.New("read-only")
	}
	d.stamps[table] = cells[0].Value
	d.writes++
	return true, nil
}

func (d *distantStamps) Close() {}

func (d *distantStamps) written() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.writes
}

func TestStampsAddNoRoundTripToAStream(t *testing.T) {
	for _, roundTrip := range []time.Duration{time.Millisecond, 20 * time.Millisecond} {
		for _, pause := range []time.Duration{0, 30 * time.Millisecond, 99 * time.Millisecond, streamGap} {
			synctest.Test(t, func(t *testing.T) {
				hbase := &distantStamps{roundTrip: roundTrip, stamps: map[rpc.TableName][]byte{}}
				g, err := newGuard(t.Context(), namespace{client: hbase})
				must(t, err)
				defer g.close()
				roundTrips := func(call func() error) int {
					time.Sleep(pause)
					start := time.Now()
					must(t, call())
					return int(time.Since(start) / roundTrip)
				}
				read := func() error { _, err := g.Get(t.Context(), rpc.TableName{}, rpc.Get{}); return err }
				write := func() error { _, err := g.CheckAndPut(t.Context(), rpc.TableName{}, rpc.Condition{}, nil); return err }

				time.Sleep(time.Hour)
				opening := hbase.written()
				for range 300 {
					equal(t, "round trips of a read", roundTrips(read), 1)
				}
				equal(t, "stamps written by reads", hbase.written(), opening)
				equal(t, "round trips of the first write", roundTrips(write), 3)
				start := time.Now()
				for range 300 {
					equal(t, "round trips of a write", roundTrips(write), 1)
				}
				advances := 3 + int(time.Since(start)/stampInterval)
				time.Sleep(time.Hour)
				if written := hbase.written() - opening; written > 6*advances {
					t.Errorf("%d stamps were written, want at most %d", written, 6*advances)
				}
				idle := hbase.written()
				must(t, g.stream.flush().wait(t.Context()))
				equal(t, "stamps that the last write still needed", hbase.written()-idle, 0)
			})
		}
	}
}

func TestWritesDoNotRunFarAheadOfTheStamps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hbase := &distantStamps{roundTrip: time.Millisecond, stamps: map[rpc.TableName][]byte{}}
		g, err := newGuard(t.Context(), namespace{client: hbase})
		must(t, err)
		defer time.Sleep(time.Minute) // for the advances that are under way
		defer g.close()
		write := func() error { _, err := g.CheckAndPut(t.Context(), rpc.TableName{}, rpc.Condition{}, nil); return err }
		must(t, write())
		hbase.mu.Lock()
		hbase.readOnly = true
		hbase.mu.Unlock()
		for start := time.Now(); err == nil && time.Since(start) <= maxStampLag; {
			err = write()
		}
		mentions(t, err, "read-only")
	})
}
