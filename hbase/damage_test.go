package hbase

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// activity is what a service does while its table is damaged.
type activity string

const (
	stopped activity = "stopped"
	idle    activity = "idle"
	busy    activity = "busy"
)

// victim is a site that has one table damaged again and again.
type victim struct {
	url      string
	table    table
	name     rpc.TableName
	activity activity
	// released is a service that knows nothing of stamps.
	released *Store

	service, neighbour *Store
	counter            counter
	outcome            chan error // of a busy service
}

func (v *victim) String() string { return fmt.Sprint(v.name.Name, " of a ", v.activity, " service") }

// readBack reads the last acknowledged commit from one table, and fails the test on a wrong answer.
func (c *counter) readBack(ctx context.Context, t *testing.T, s *Store, from table) error {
	var got any
	var err error
	right := false
	switch want := fmt.Sprint(c.done); from {
	case recordsTable:
		var record store.Record
		record, err = s.Load(ctx, store.RecordKey(c.group))
		got, right = record, record.Revision >= store.Revision(c.done)
	case logTable:
		var entries [][]byte
		entries, err = s.Entries(ctx, c.group, c.done-1, c.done, 100)
		got, right = entries, len(entries) == 2
	case dataTable:
		var cells []store.Cell
		cells, err = s.Get(ctx, c.group, store.Window{At: c.done}, "k", []string{"n"})
		got, right = cells, len(cells) == 1 && string(cells[0].Value) == want
	}
	if err == nil && !right {
		t.Errorf("%s: after commit %d, table %s answered %q", c.group, c.done, tables[from].name, got)
	}
	return err
}

// begin starts two services on the namespace as a release without stamps left it.
func (v *victim) begin(ctx context.Context, round string) (err error) {
	if err := eraseStamps(ctx, v.released); err != nil {
		return err
	}
	v.counter = counter{group: store.Group(fmt.Sprint(round, " ", v))}
	if err := v.counter.step(ctx, v.released); err != nil {
		return err
	}
	if v.neighbour, err = Open(ctx, v.url, nil); err != nil {
		return err
	}
	if v.service, err = Open(ctx, v.url, nil); err != nil {
		return err
	}
	return v.counter.step(ctx, v.service)
}

// proceed makes one more commit, and then stops, idles or keeps busy.
func (v *victim) proceed(ctx context.Context, t *testing.T) error {
	if err := v.counter.step(ctx, v.service); err != nil {
		return err
	}
	switch v.activity {
	case stopped:
		kill(v.service)
	case busy:
		v.outcome = make(chan error, 1)
		go func() {
			var err error
			for ctx.Err() == nil && !errors.Is(err, store.ErrDamaged) {
				if err = v.counter.readBack(ctx, t, v.service, v.table); err == nil {
					err = v.counter.step(ctx, v.service)
				}
				_ = sleep(ctx, 20*time.Millisecond)
			}
			v.outcome <- err
		}()
	}
	return nil
}

func (v *victim) checkRefusals(ctx context.Context, t *testing.T, change hbasetest.TableChange, cause string) {
	defer kill(v.service)
	defer kill(v.neighbour)
	refused := func(who string, err error, causes ...string) {
		if !errors.Is(err, store.ErrDamaged) {
			t.Errorf("%s, %s: %s got %v, want ErrDamaged", change, v, who, err)
		}
		mentions(t, err, append(causes, "table "+v.name.String()+" ", "drop "+v.name.Namespace+":records")...)
	}
	restart := func() {
		_, err := Open(ctx, v.url, nil)
		refused("a start", err, cause)
	}
	// A running service may have looked while the table was gone, and then names that as the cause.
	switch v.activity {
	case busy:
		refused("the service", <-v.outcome)
	case idle:
		refused("the service", v.counter.readBack(ctx, t, v.service, v.table))
	case stopped:
		restart()
	}
	if change != hbasetest.Drop {
		later := counter{group: "later " + v.counter.group}
		for range 3 {
			if err := later.step(ctx, v.released); err != nil {
				t.Error(err)
			}
		}
	}
	// The neighbour has seen nothing since it started, and its first call is a write.
	refused("another service", (&counter{group: "neighbour"}).step(ctx, v.neighbour))
	for from := range tableCount {
		refused("another service", v.counter.readBack(ctx, t, v.neighbour, from))
	}
	restart()
}

func TestEveryDamageToATableIsRefused(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	java := hbasetest.Connect(t, hbasetest.ZooKeeper(t, 1))
	var victims []*victim
	var names []string
	for table := range tableCount {
		for _, activity := range []activity{stopped, idle, busy} {
			n := namespace{name: hbasetest.Namespace()}
			v := &victim{url: java.URL(n.name), table: table, name: n.table(table), activity: activity}
			// One at a time, since a crowd of new tables can starve a small master.
			v.released = unguarded(mustOpen(t, v.url, nil))
			victims = append(victims, v)
			names = append(names, v.name.String())
		}
	}
	forAll := func(do func(*victim) error) {
		t.Helper()
		var group errgroup.Group
		for _, v := range victims {
			group.Go(func() error { return do(v) })
		}
		must(t, group.Wait())
	}

	for _, damage := range []struct {
		change hbasetest.TableChange
		cause  string
	}{
		{hbasetest.Restore, "restored from a snapshot"},
		{hbasetest.Truncate, "truncated"},
		{hbasetest.TruncatePreserve, "truncated"},
		{hbasetest.Recreate, "dropped and created again"},
		{hbasetest.Drop, "is missing"},
	} {
		forAll(func(v *victim) error { return v.begin(ctx, string(damage.change)) })
		if damage.change == hbasetest.Restore {
			java.Change(hbasetest.Snapshot, names...)
			time.Sleep(streamGap) // a kill any sooner after a snapshot may leave no evidence
		}
		forAll(func(v *victim) error { return v.proceed(ctx, t) })
		java.Change(damage.change, names...)
		var checks sync.WaitGroup
		for _, v := range victims {
			checks.Go(func() { v.checkRefusals(ctx, t, damage.change, damage.cause) })
		}
		checks.Wait()
	}
}
