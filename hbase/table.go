package hbase

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
)

// Table reads an ordinary HBase table, so that it can be imported.
type Table struct {
	client   client
	name     rpc.TableName
	families []string
}

// TableCell is the newest version of one column of a [Table]'s row.
type TableCell struct {
	Key, Family, Qualifier string
	Value                  []byte
}

// OpenTable connects to the existing table at hbase://ZK1[:PORT],ZK2/[NAMESPACE:]TABLE,
// which it never changes. It refuses the tables of a [Store].
// The context covers only the opening. A nil log discards.
func OpenTable(ctx context.Context, url string, log logrus.FieldLogger) (*Table, error) {
	l, name, err := parseTableURL(url)
	if err != nil {
		return nil, err
	}
	c := l.connect(orDiscard(log), nil)
	schema, found, err := c.Describe(ctx, name)
	if err == nil && !found {
		err = fmt.Errorf("HBase at %s has no table %s; the HBase shell's \"list\" shows its tables", strings.Join(l.zooKeepers, ","), name)
	}
	if _, ours := schema.Attributes[formatAttribute]; err == nil && ours {
		err = fmt.Errorf("HBase table %s is part of a paxoscp store, not an ordinary table; copy its data with backup or export", name)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return &Table{client: c, name: name, families: slices.Sorted(maps.Keys(schema.Families))}, nil
}

// Families returns the names of the table's column families, sorted.
func (t *Table) Families() []string { return slices.Clone(t.families) }

// Cells yields the cells of the rows from fromKey on, in order of key, family and
// qualifier. It holds a few megabytes at a time, however large a row is. An error
// is the last thing yielded. It is no snapshot of a table that is being written.
func (t *Table) Cells(ctx context.Context, fromKey string) iter.Seq2[TableCell, error] {
	return func(yield func(TableCell, error) bool) {
		for c, err := range t.client.Scan(ctx, t.name, rpc.Scan{Start: fromKey, NoCache: true}) {
			if !yield(TableCell{Key: c.Row, Family: c.Family, Qualifier: c.Qualifier, Value: c.Value}, err) {
				return
			}
		}
	}
}

// Close ends the connections.
func (t *Table) Close() error {
	t.client.Close()
	return nil
}
