package rpc

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"strings"
	"sync/atomic"
	"time"
)

// region is a range of a table's rows, and the server last known to have it.
type region struct {
	regionInfo
	name, addr    string
	layout        *layout
	reads, writes lane
}

// layout is one reading of a table's regions from hbase:meta, shared by all
// callers. A region's name fixes its range, and a server refuses a name that it
// does not have, so a stale layout costs a retry and never a wrong answer.
type layout struct {
	table  TableName
	asking atomic.Pointer[string] // the address that the reading waits for
	stale  atomic.Bool

	ready   chan struct{} // closed once the fields below are set
	readAt  time.Time
	regions []*region // by start
	err     error
}

// layoutRest keeps a crowd of retrying callers from reading hbase:meta without pause.
const layoutRest = 50 * time.Millisecond

func (c *Client) layout(ctx context.Context, table TableName) (*layout, error) {
	c.mu.Lock()
	l := c.layouts[table]
	if l == nil || l.stale.Load() {
		var rest time.Duration
		if l != nil {
			rest = layoutRest - time.Since(l.readAt)
		}
		l = &layout{table: table, ready: make(chan struct{})}
		l.asking.Store(new(c.quorum.String()))
		c.layouts[table] = l
		time.AfterFunc(rest, func() {
			l.err = c.readLayout(l)
			l.readAt = time.Now()
			l.stale.Store(l.err != nil)
			close(l.ready)
		})
	}
	c.mu.Unlock()
	select {
	case <-l.ready:
		return l, l.err
	case <-ctx.Done():
		return nil, at(*l.asking.Load(), ctx.Err())
	}
}

// metaAddress spares ZooKeeper while the connection that last answered lasts.
// Once that breaks, the address may be another cluster's.
func (c *Client) metaAddress() (string, error) {
	if n := c.meta.Load(); n != nil && n.life.Err() == nil {
		return n.addr, nil
	}
	return c.quorum.address(c.life, "meta-region-server")
}

// Listed reports whether hbase:meta now has any region of the table, online or not.
func (c *Client) Listed(ctx context.Context, table TableName) (listed bool, err error) {
	err = c.retry(ctx, func() error {
		addr, err := c.metaAddress()
		if err != nil {
			return err
		}
		cells, err := c.readMeta(ctx, addr, table)
		listed = len(cells) > 0
		return err
	})
	return listed, err
}

// readMeta returns the description and the server of each of a table's regions.
func (c *Client) readMeta(ctx context.Context, addr string, table TableName) ([]Cell, error) {
	// A row of hbase:meta is TABLE,START,ID, and the table's name is compared first.
	var cells []Cell
	s := scanner{client: c, Scan: Scan{
		Start:   table.String() + ",,",
		Stop:    table.String() + " ,,",
		Columns: Columns{Family: "info", Qualifiers: []string{"regioninfo", "server"}},
	}}
	s.yield = func(cell Cell) bool {
		cells = append(cells, cell)
		return true
	}
	meta := &region{name: "hbase:meta,,1", addr: addr}
	server := c.serverOf(meta)
	if err := s.readRegion(ctx, meta); err != nil {
		c.meta.Store(nil)
		return nil, err
	}
	c.meta.Store(server)
	return cells, nil
}

func (c *Client) readLayout(l *layout) error {
	addr, err := c.metaAddress()
	if err != nil {
		return err
	}
	l.asking.Store(&addr)
	cells, err := c.readMeta(c.life, addr, l.table)
	if err != nil {
		return err
	}
	for i := 1; i < len(cells); i++ {
		info, server := cells[i-1], cells[i]
		if info.Row != server.Row || len(info.Value) == 0 || len(server.Value) == 0 {
			continue
		}
		r := &region{name: info.Row, layout: l}
		if r.regionInfo, err = decodeRegionInfo(info.Value); err == nil {
			r.addr, err = decodeServer(server.Value)
		}
		if err != nil {
			return at(addr, err)
		}
		if !r.retired {
			l.regions = append(l.regions, r)
		}
	}
	slices.SortStableFunc(l.regions, func(a, b *region) int { return strings.Compare(a.start, b.start) })
	return nil
}

func (l *layout) find(row string) (*region, error) {
	i := sort.Search(len(l.regions), func(i int) bool { return l.regions[i].start > row }) - 1
	if i < 0 || l.regions[i].end != "" && row >= l.regions[i].end {
		l.stale.Store(true)
		return nil, at(*l.asking.Load(), fmt.Errorf("table %s: %w", l.table, errInTransit))
	}
	return l.regions[i], nil
}

// withRegion makes one attempt on the region that has the row.
func (c *Client) withRegion(ctx context.Context, table TableName, row string, attempt func(*region) error) error {
	l, err := c.layout(ctx, table)
	if err != nil {
		return err
	}
	r, err := l.find(row)
	if err != nil {
		return err
	}
	return r.observe(attempt(r))
}

// observe passes an attempt's error on, having noted whether the region may be elsewhere.
func (r *region) observe(err error) error {
	if err != nil && remedyFor(err).relocate {
		r.layout.stale.Store(true)
	}
	return err
}

func (c *Client) serverOf(r *region) *conn {
	return c.connect(endpoint{r.addr, clientService})
}
