package hbase

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// blindMaster answers as a master does that cannot read descriptors, so many times.
type blindMaster struct {
	client
	blindFor, created atomic.Int32
}

func (b *blindMaster) Describe(ctx context.Context, table rpc.TableName) (rpc.Schema, bool, error) {
	if b.blindFor.Add(-1) >= 0 {
		return rpc.Schema{}, false, nil
	}
	return b.client.Describe(ctx, table)
}

func (b *blindMaster) CreateTable(ctx context.Context, table rpc.TableName, schema rpc.Schema) error {
	b.created.Add(1)
	return b.client.CreateTable(ctx, table, schema)
}

// fullMeta lists every table.
type fullMeta struct{ client }

func (fullMeta) Listed(context.Context, rpc.TableName) (bool, error) { return true, nil }

func TestTableThatTheMasterNeverDescribesIsNoDamage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		master := &blindMaster{client: fullMeta{}}
		master.blindFor.Store(1 << 30)
		n := namespace{client: master, name: "n"}
		must(t, n.checkPresent(t.Context()))
		err := n.prepareTables(t.Context())
		mentions(t, err, "n:records", "check the master's log")
		equal(t, "damaged", errors.Is(err, store.ErrDamaged), false)
	})
}

func TestTableIsMissingOnlyIfMetaAgrees(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	java, name := hbasetest.Connect(t, hbasetest.ZooKeeper(t, 1)), hbasetest.Namespace()
	master := &blindMaster{client: mustOpen(t, java.URL(name), nil).rows.(*guard).client}
	n := namespace{client: master, name: name}
	for _, check := range []func(context.Context) error{n.checkPresent, n.prepareTables} {
		master.blindFor.Store(2)
		must(t, check(ctx))
	}
	equal(t, "tables created", master.created.Load(), 0)

	java.Change(hbasetest.Drop, n.table(logTable).String())
	for _, check := range []func(context.Context) error{n.checkPresent, n.prepareTables} {
		err := check(ctx)
		mentions(t, err, name+":log "+lostTable)
		equal(t, "damaged", errors.Is(err, store.ErrDamaged), true)
	}
}
