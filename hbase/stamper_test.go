package hbase

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// meddler stands between a store and real HBase, and intercepts calls on stamps.
type meddler struct {
	client
	// write, if not nil, decides when and whether a stamp's write is sent.
	write func(send func() (bool, error)) (bool, error)
	// read, if not nil, may replace what a read of a stamp found.
	read func(rpc.TableName, []rpc.Cell) []rpc.Cell
}

func (m *meddler) CheckAndPut(ctx context.Context, table rpc.TableName, test rpc.Condition, cells []rpc.Cell) (bool, error) {
	if m.write == nil || test.Qualifier != stampQualifier {
		return m.client.CheckAndPut(ctx, table, test, cells)
	}
	return m.write(func() (bool, error) { return m.client.CheckAndPut(context.WithoutCancel(ctx), table, test, cells) })
}

func (m *meddler) Get(ctx context.Context, table rpc.TableName, get rpc.Get) ([]rpc.Cell, error) {
	cells, err := m.client.Get(ctx, table, get)
	if m.read != nil && get.Row == stampRow {
		cells = m.read(table, cells)
	}
	return cells, err
}

// Close leaves the connections open, for writes that land late.
func (m *meddler) Close() {}

func (m *meddler) open(t *testing.T, url string) (*Store, error) {
	l, err := parseStoreURL(url)
	must(t, err)
	m.client = l.connect(orDiscard(nil), nil)
	t.Cleanup(m.client.Close)
	s, err := openNamespace(t.Context(), namespace{client: m, name: l.path}, orDiscard(nil))
	if err == nil {
		t.Cleanup(func() { kill(s) })
	}
	return s, err
}

// eraseStamps leaves a store as a release without stamps would have made it.
func eraseStamps(ctx context.Context, released *Store) error {
	n := namespace{name: released.data.Namespace}
	for t := range tableCount {
		none := rpc.Cell{Row: stampRow, Family: tables[t].stampFamily, Qualifier: stampQualifier, Timestamp: stampTimestamp}
		if err := released.rows.Mutate(ctx, n.table(t), rpc.Put, []rpc.Cell{none}); err != nil {
			return err
		}
	}
	return nil
}

func wantDamage(t *testing.T, err error, words ...string) {
	t.Helper()
	if !errors.Is(err, store.ErrDamaged) {
		t.Errorf("got error %v, want ErrDamaged", err)
	}
	mentions(t, err, words...)
}

// The scenarios share one namespace, since tables are slow to create.
func TestASoundStoreRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	java, name := hbasetest.Connect(t, hbasetest.ZooKeeper(t, 2)), hbasetest.Namespace()
	url := java.URL(name)
	released := unguarded(mustOpen(t, url, nil))

	t.Run("a service dies at each write of a stamp, which lands late", func(t *testing.T) {
		for survivors, opened := int32(0), false; !opened; survivors++ {
			must(t, eraseStamps(t.Context(), released))
			var sent atomic.Int32
			late := make(chan func() (bool, error), tableCount)
			dying := meddler{write: func(send func() (bool, error)) (bool, error) {
				if sent.Add(1) <= survivors {
					return send()
				}
				late <- send
				return false, errors.New("killed")
			}}
			_, err := dying.open(t, url)
			if opened = err == nil; !opened {
				mentions(t, err, "killed")
			}
			next := mustOpen(t, url, nil)
			for len(late) > 0 {
				_, err := (<-late)()
				must(t, err)
			}
			must(t, (&counter{group: store.Group(fmt.Sprint("late ", survivors))}).step(t.Context(), next))
			must(t, next.Close())
			must(t, mustOpen(t, url, nil).Close())
		}
	})

	t.Run("services race, beside one without stamps", func(t *testing.T) {
		must(t, eraseStamps(t.Context(), released))
		var services errgroup.Group
		for i := range 6 {
			services.Go(func() error {
				c := counter{group: store.Group(fmt.Sprint("racer ", i))}
				for range 8 {
					s, err := Open(t.Context(), url, nil)
					if err != nil {
						return err
					}
					err = errors.Join(c.step(t.Context(), s), c.step(t.Context(), released), c.readBack(t.Context(), t, s, dataTable))
					if kill(s); err != nil {
						return err
					}
				}
				return nil
			})
		}
		must(t, services.Wait())
	})

	t.Run("a deposed region server answers with an old stamp", func(t *testing.T) {
		var first sync.Map
		var staleReads atomic.Int32
		zombie := meddler{read: func(table rpc.TableName, cells []rpc.Cell) []rpc.Cell {
			if old, _ := first.LoadOrStore(table, cells); table.Name == "data" && staleReads.Add(-1) >= 0 {
				return old.([]rpc.Cell)
			}
			return cells
		}}
		s, err := zombie.open(t, url)
		must(t, err)
		staleReads.Store(3)
		time.Sleep(minOffline)
		_, err = s.Load(t.Context(), "key")
		must(t, err)
		equal(t, "the old stamp was served", staleReads.Load() < 0, true)
	})

	quiet, s := mustOpen(t, url, nil), mustOpen(t, url, nil)
	for table := range tableCount {
		disabled := namespace{name: name}.table(table).String()
		counters, err := underLoad(t, s, disabled, 10*time.Millisecond, func() {
			java.Change(hbasetest.Disable, disabled)
			time.Sleep(describeInterval * 3 / 2)
			java.Change(hbasetest.Enable, disabled)
		})
		must(t, err)
		for _, c := range counters {
			c.check(t, quiet)
		}
	}
}

func TestDamageThatLeavesLittleTrace(t *testing.T) {
	t.Parallel()
	java, name, ctx := hbasetest.Connect(t, hbasetest.ZooKeeper(t, 2)), hbasetest.Namespace(), t.Context()
	url, records, log, data := java.URL(name), name+":records", name+":log", name+":data"

	// The table is restored between a write and its stamp.
	var gate sync.RWMutex
	slow := meddler{write: func(send func() (bool, error)) (bool, error) {
		gate.RLock()
		defer gate.RUnlock()
		return send()
	}}
	s, err := slow.open(t, url)
	must(t, err)
	java.Change(hbasetest.Snapshot, data)
	gate.Lock()
	written := make(chan error)
	go func() { written <- s.Write(ctx, "g", []store.Version{put(1, "k", "n", "v")}) }()
	for len(java.Read(data)) < 2 {
		time.Sleep(10 * time.Millisecond)
	}
	java.Change(hbasetest.Restore, data)
	gate.Unlock()
	must(t, <-written)
	cells, err := s.Get(ctx, "g", store.Window{At: 1}, "k", []string{"n"})
	must(t, err)
	equal(t, "an acknowledged write", cells, []store.Cell{{Key: "k", Attr: "n", Value: []byte("v")}})
	must(t, s.Close())

	// All three tables go back together, so only a running service can tell. It tells the others.
	s, forgotten := mustOpen(t, url, nil), mustOpen(t, url, nil)
	java.Change(hbasetest.Snapshot, records, log, data)
	must(t, (&counter{group: "g"}).step(ctx, s))
	java.Change(hbasetest.Restore, records, log, data)
	_, err = s.Load(ctx, "g")
	wantDamage(t, err, records+" is older")
	_, err = Open(ctx, url, nil)
	wantDamage(t, err, records+" is older")

	// The advice makes a sound store, which a service of the old one neither uses nor spoils.
	java.Change(hbasetest.Snapshot, data)
	java.Change(hbasetest.Drop, records, log, data)
	must(t, mustOpen(t, url, nil).Close())
	_, err = forgotten.Load(ctx, "g")
	wantDamage(t, err, "another store")
	must(t, mustOpen(t, url, nil).Close())

	// A table of the old store has higher counts than the new one's.
	java.Change(hbasetest.Restore, data)
	_, err = Open(ctx, url, nil)
	wantDamage(t, err, data+" has the stamp of another store")
}
