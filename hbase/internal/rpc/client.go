// Package rpc is a client for HBase 2's native protocol, with only what the
// store needs. Every write is FSYNC_WAL and has an explicit timestamp, so it is
// safe to resend. Calls follow regions as they move and split, and give up after
// a bounded time with an error that names the server.
package rpc

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sirupsen/logrus"
	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/hbase/internal/pb"
)

// Dialer opens a connection, like [net.Dialer.DialContext].
type Dialer func(ctx context.Context, network, addr string) (net.Conn, error)

// Config says where HBase is.
type Config struct {
	ZooKeepers []string // HOST:PORT
	Znode      string   // HBase's zookeeper.znode.parent
	Dial       Dialer   // nil for the network's
	Log        logrus.FieldLogger
}

// Client talks to one HBase cluster. It is safe for concurrent use.
type Client struct {
	quorum quorum
	log    logrus.FieldLogger
	life   context.Context
	end    context.CancelCauseFunc

	meta  atomic.Pointer[conn] // that last answered for hbase:meta
	quota quota

	mu      sync.Mutex
	conns   map[endpoint]*conn
	layouts map[TableName]*layout
}

// New returns a client, which connects when it is first used.
func New(config Config) *Client {
	if config.Dial == nil {
		config.Dial = new(net.Dialer).DialContext
	}
	c := &Client{
		quorum:  quorum{config.ZooKeepers, config.Znode, config.Dial},
		log:     config.Log,
		conns:   map[endpoint]*conn{},
		layouts: map[TableName]*layout{},
	}
	c.life, c.end = context.WithCancelCause(context.Background())
	return c
}

// Close fails all calls, present and future.
func (c *Client) Close() { c.end(ErrClosed) }

// Get returns cells in order of family and qualifier. Concurrent calls share
// round trips, and identical ones may share the result, so it is read-only.
func (c *Client) Get(ctx context.Context, table TableName, get Get) (cells []Cell, err error) {
	if err := checkRow(get.Row); err != nil {
		return nil, err
	}
	m := get.message()
	key := string(encode(m))
	err = c.retry(ctx, func() error {
		return c.withRegion(ctx, table, get.Row, func(r *region) (err error) {
			cells, err = r.reads.do(ctx, c, r, &job{actions: []*pb.Action{{Get: m}}, size: len(key), key: key})
			return err
		})
	})
	return cells, err
}

// Mutate puts or deletes cells, in any order and not atomically. Concurrent
// calls share round trips and fsyncs.
func (c *Client) Mutate(ctx context.Context, table TableName, op Op, cells []Cell) error {
	if err := checkCells(cells); err != nil {
		return err
	}
	var b backoff
	for {
		if err := c.usable(ctx); err != nil {
			return err
		}
		left, err := c.mutateOnce(ctx, table, op, cells)
		if err == nil {
			return nil
		}
		if len(left) < len(cells) {
			b = backoff{} // patience is for calls that get nowhere
		}
		if err = b.wait(ctx, c, err); err != nil {
			return err
		}
		cells = left
	}
}

// mutateOnce makes one attempt, and returns the cells that need another.
func (c *Client) mutateOnce(ctx context.Context, table TableName, op Op, cells []Cell) (left []Cell, err error) {
	l, err := c.layout(ctx, table)
	if err != nil {
		return cells, err
	}
	shares, err := l.divide(cells, c.quota.batchActions())
	if err != nil {
		return cells, err
	}
	write := func(s *share) error {
		_, err := s.region.writes.do(ctx, c, s.region, s.job(op))
		if err == nil {
			s.cells = nil
		}
		return s.region.observe(err)
	}
	if len(shares) == 1 {
		err = write(shares[0])
	} else {
		// After a failure no further share starts. Those under way are awaited,
		// or the ones that succeed would be sent again.
		group, unfailed := errgroup.WithContext(context.Background())
		group.SetLimit(8)
		for _, s := range shares {
			group.Go(func() error {
				if unfailed.Err() != nil {
					return nil
				}
				return write(s)
			})
		}
		err = group.Wait()
	}
	for _, s := range shares {
		left = append(left, s.cells...)
	}
	return left, err
}

// CheckAndPut writes cells of one row, atomically, if the condition holds in
// that row. It resends when a reply is lost, so false may mean that an earlier
// attempt applied.
func (c *Client) CheckAndPut(ctx context.Context, table TableName, test Condition, cells []Cell) (applied bool, err error) {
	if len(cells) == 0 || slices.ContainsFunc(cells, func(cell Cell) bool { return cell.Row != cells[0].Row }) {
		return false, errors.New("a conditional put needs cells of exactly one row")
	}
	if err := checkCells(cells); err != nil {
		return false, err
	}
	// These are not batched: a server runs a Multi's conditions in turn, each with its own fsync.
	err = c.retry(ctx, func() error {
		return c.withRegion(ctx, table, cells[0].Row, func(r *region) error {
			return c.serverOf(r).call(ctx, checkAndPutRequest(r.name, test, cells), func(answer reply) (err error) {
				applied, err = decodeProcessed(answer)
				return err
			})
		})
	})
	return applied && err == nil, err
}
