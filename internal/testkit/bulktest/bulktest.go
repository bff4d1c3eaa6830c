// Package bulktest gives the tests of backup and import a cluster and data.
package bulktest

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Sites names the sites of every [Cluster].
var Sites = []string{"a", "b", "c"}

// Cluster is three sites that stop with the test.
type Cluster struct {
	*localcluster.Cluster
	// Bulk is a link from site a.
	Bulk *bulk.Cluster
	// Disks holds the sites' data, unless the options named other stores.
	Disks map[string]*memstore.Disk
	t     testing.TB
}

// Start starts a cluster, by default in memory.
func Start(t testing.TB, o localcluster.Options) *Cluster {
	t.Helper()
	c := &Cluster{t: t, Disks: map[string]*memstore.Disk{}}
	if o.Sites = Sites; o.OpenStore == nil {
		for _, site := range Sites {
			c.Disks[site] = memstore.New(false)
		}
		o.OpenStore = func(_ context.Context, site string) (store.Store, error) { return c.Disks[site].Open(), nil }
	}
	var err error
	c.Cluster, err = localcluster.Start(t.Context(), o)
	Must(t, err)
	t.Cleanup(func() { c.Close() })
	c.Bulk = c.Link(bulk.Options{Timeout: time.Minute})
	return c
}

// Link opens another link.
func (c *Cluster) Link(o bulk.Options) *bulk.Cluster {
	o.Cluster, o.Logger = c.Config, &logrus.Logger{Out: io.Discard}
	link, err := bulk.Open(c.t.Context(), o)
	Must(c.t, err)
	c.t.Cleanup(func() { link.Close() })
	return link
}

// At opens a client at a site.
func (c *Cluster) At(site string) *txclient.Client {
	client, err := c.Client(c.t.Context(), site)
	Must(c.t, err)
	c.t.Cleanup(func() { client.Close() })
	return client
}

// Fill writes cells to a group.
func (c *Cluster) Fill(group txlog.Group, cells ...wire.Cell) {
	c.t.Helper()
	_, err := c.Bulk.Write(c.t.Context(), group, Stream(cells), bulk.Quiet)
	Must(c.t, err)
}

// Scan returns a group's cells as an application at the site reads them.
func (c *Cluster) Scan(site, group string) []wire.Cell {
	c.t.Helper()
	tx, err := c.At(site).Begin(c.t.Context(), group)
	Must(c.t, err)
	var cells []wire.Cell
	for row, err := range tx.Scan("", "", 0) {
		Must(c.t, err)
		for _, attr := range slices.Sorted(maps.Keys(row.Attrs)) {
			cells = append(cells, wire.Cell{Key: row.Key, Attr: attr, Value: row.Attrs[attr]})
		}
	}
	return cells
}

// Stream yields the cells.
func Stream(cells []wire.Cell) bulk.Cells {
	return func(yield func(wire.Cell, error) bool) {
		for _, cell := range cells {
			if !yield(cell, nil) {
				return
			}
		}
	}
}

// Cell makes a cell.
func Cell(key, attr, value string) wire.Cell {
	return wire.Cell{Key: key, Attr: attr, Value: []byte(value)}
}

// Awkward returns cells, in order, with the bytes that formats get wrong.
func Awkward() []wire.Cell {
	return []wire.Cell{
		Cell("", "", ""),
		Cell("", "\x00", "\x00paxoscp:deleted"),
		Cell("\x00", "a", "\x1b[2J\r\n\u2028\ufeff"),
		Cell("<b>&", `"\ud800`, `{"base64":"AA=="}`),
		Cell("caf\u00e9", "base64", "\U0001F600\U000E0001\ufffd"),
		Cell("\xff\xfe", "text", "\xc3"),
		Cell("\xff\xfe", "\x80", ""),
	}
}

// Numbered returns n rows, in order, that each have one value of the given size.
func Numbered(n, size int) []wire.Cell {
	cells := make([]wire.Cell, n)
	for i := range cells {
		cells[i] = Cell(fmt.Sprintf("row%06d", i), "v", strings.Repeat(string(rune('a'+i%26)), size))
	}
	return cells
}

// Equal fails the test at the first cell that differs.
func Equal(t testing.TB, got, want []wire.Cell) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if g, w := got[i], want[i]; g.Key != w.Key || g.Attr != w.Attr || string(g.Value) != string(w.Value) {
			t.Fatalf("cell %d is %.40q, want %.40q", i, g, w)
		}
	}
	if len(got) != len(want) {
		t.Fatalf("got %d cells, want %d", len(got), len(want))
	}
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
