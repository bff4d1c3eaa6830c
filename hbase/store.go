// Package hbase keeps a site's data in Apache HBase 2, which it reaches through
// ZooKeeper and HBase's native protocol.
//
// A store is three tables in one namespace, whatever the number of groups. Users'
// rows are ordinary HBase rows with log positions as timestamps; docs/hbase.md
// has the layout. Every write is fsynced before it returns, and concurrent calls
// share round trips.
package hbase

import (
	"context"
	"iter"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// rows reads and writes cells. [rpc.Client] documents the methods.
type rows interface {
	Get(context.Context, rpc.TableName, rpc.Get) ([]rpc.Cell, error)
	Scan(context.Context, rpc.TableName, rpc.Scan) iter.Seq2[rpc.Cell, error]
	Mutate(context.Context, rpc.TableName, rpc.Op, []rpc.Cell) error
	CheckAndPut(context.Context, rpc.TableName, rpc.Condition, []rpc.Cell) (bool, error)
}

// client is all that this package asks of HBase.
type client interface {
	rows
	Describe(context.Context, rpc.TableName) (rpc.Schema, bool, error)
	Listed(context.Context, rpc.TableName) (bool, error)
	CreateTable(context.Context, rpc.TableName, rpc.Schema) error
	Locate(context.Context, rpc.TableName, string) (rpc.Range, error)
	RegionSize(context.Context, rpc.TableName, string) (int64, error)
	Compact(context.Context, rpc.TableName, string) error
	AwaitCompactions(context.Context, rpc.TableName, string) error
	Close()
}

// Store is a [store.Store] in one HBase namespace.
type Store struct {
	rows               rows
	close              func()
	records, log, data rpc.TableName
	trimmed            trimMarks
	compactor          *compactor
}

var _ store.Store = (*Store)(nil)

// Open connects to hbase://ZK1[:PORT],ZK2/NAMESPACE. It creates the namespace and
// its tables if they are missing, and refuses tables whose settings could lose
// data. The context covers only the opening. A nil log discards.
//
// If a table has been truncated, dropped or restored from a snapshot, Open fails
// with [store.ErrDamaged], and so does every call to a store that is open.
func Open(ctx context.Context, url string, log logrus.FieldLogger) (*Store, error) {
	return open(ctx, url, log, nil)
}

func open(ctx context.Context, url string, log logrus.FieldLogger, dial rpc.Dialer) (*Store, error) {
	l, err := parseStoreURL(url)
	if err != nil {
		return nil, err
	}
	log = orDiscard(log)
	return openNamespace(ctx, namespace{client: l.connect(log, dial), name: l.path}, log)
}

func openNamespace(ctx context.Context, n namespace, log logrus.FieldLogger) (*Store, error) {
	if err := n.prepareTables(ctx); err != nil {
		n.client.Close()
		return nil, err
	}
	g, err := newGuard(ctx, n)
	if err != nil {
		return nil, err
	}
	return &Store{
		rows:    g,
		close:   g.close,
		records: n.table(recordsTable), log: n.table(logTable), data: n.table(dataTable),
		compactor: newCompactor(g.life, n.client, log),
	}, nil
}

// Shared is true: any number of services may use one namespace.
func (s *Store) Shared() bool { return true }

// Close ends the connections, and fails the calls in progress. It waits up to a
// second for HBase to record how far the tables have come.
func (s *Store) Close() error {
	s.close()
	return nil
}
