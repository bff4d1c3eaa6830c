package hbase

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
)

const (
	// minGarbage is the least that is worth a compaction.
	minGarbage = 8 << 20
	// garbageShare says that one part in so many of a region must be garbage.
	// Each removed byte then costs at most two that are rewritten.
	garbageShare = 3
	// settleTime lets a sweep get on before its first regions are compacted.
	settleTime = 5 * time.Second
	// compactionRest is the pause between passes over the regions.
	compactionRest = 30 * time.Second
	// compactionTimeout bounds the wait for one region.
	compactionTimeout = 10 * time.Minute
)

// compactor brings back the space of removed cells, which HBase by itself does
// once a week. It counts the garbage in each region, and in the background asks
// for major compactions of those that have much, one at a time.
type compactor struct {
	client client
	log    logrus.FieldLogger
	due    chan struct{} // holds a token if some region has minGarbage

	mu      sync.Mutex
	garbage map[regionKey]int64 // bytes removed since the last compaction
}

// regionKey names a region by its first row.
type regionKey struct {
	table rpc.TableName
	start string
}

// newCompactor returns a compactor that works until ctx ends.
func newCompactor(ctx context.Context, client client, log logrus.FieldLogger) *compactor {
	c := &compactor{client: client, log: log, due: make(chan struct{}, 1), garbage: map[regionKey]int64{}}
	go c.run(ctx)
	return c
}

// count takes note of removed cells.
func (c *compactor) count(ctx context.Context, table rpc.TableName, cells []rpc.Cell) {
	for len(cells) > 0 {
		region, err := c.client.Locate(ctx, table, cells[0].Row)
		if err != nil {
			return // these are left to a later compaction
		}
		var bytes int64
		for ; len(cells) > 0 && region.Contains(cells[0].Row); cells = cells[1:] {
			bytes += int64(cells[0].StoredSize())
		}
		c.add(regionKey{table, region.Start}, bytes)
	}
}

func (c *compactor) add(region regionKey, bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.garbage[region] += bytes
	if c.garbage[region] >= minGarbage {
		select {
		case c.due <- struct{}{}:
		default:
		}
	}
}

func (c *compactor) run(ctx context.Context) {
	for failing := false; ; {
		select {
		case <-c.due:
		case <-ctx.Done():
			return
		}
		if sleep(ctx, settleTime) != nil {
			return
		}
		err := c.pass(ctx)
		switch {
		case err == nil || failing || ctx.Err() != nil: // one line for a run of failures
		case rpc.Denied(err):
			c.log.WithError(err).Warn("deleted data keeps its space until HBase's own major compaction; grant the user paxoscp CREATE on the namespace to free it sooner")
		default:
			c.log.WithError(err).Warn("deleted data keeps its space until a major compaction succeeds")
		}
		failing = err != nil
		if sleep(ctx, compactionRest) != nil {
			return
		}
	}
}

// pass compacts the regions that deserve it. It returns the error of one that failed.
func (c *compactor) pass(ctx context.Context) (failure error) {
	c.mu.Lock()
	garbage := maps.Clone(c.garbage)
	c.mu.Unlock()
	for region, bytes := range garbage {
		if bytes < minGarbage {
			continue
		}
		if err := c.compactIfWorthIt(ctx, region, bytes); err != nil {
			failure = err
			c.add(region, 0) // the next pass tries again
		}
	}
	return failure
}

func (c *compactor) compactIfWorthIt(ctx context.Context, region regionKey, garbage int64) error {
	ctx, cancel := context.WithTimeout(ctx, compactionTimeout)
	defer cancel()
	size, err := c.client.RegionSize(ctx, region.table, region.start)
	if err != nil || garbage*garbageShare < size {
		return err
	}
	if err := c.client.Compact(ctx, region.table, region.start); err != nil {
		return err
	}
	c.add(region, -garbage) // HBase goes on even if the wait runs out
	return c.client.AwaitCompactions(ctx, region.table, region.start)
}
