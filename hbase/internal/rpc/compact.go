package rpc

import (
	"context"
	"time"
)

// compactionPoll is how often a region that is being compacted is asked whether it is done.
const compactionPoll = 500 * time.Millisecond

// Locate returns the rows of the region that has the row, as last known.
func (c *Client) Locate(ctx context.Context, table TableName, row string) (rows Range, err error) {
	err = c.withRegion(ctx, table, row, func(r *region) error {
		rows = Range{r.start, r.end}
		return nil
	})
	return rows, err
}

// RegionSize returns the bytes in the files and memory of the region that has
// the row, before any compression. HBase rounds them to whole MiB.
func (c *Client) RegionSize(ctx context.Context, table TableName, row string) (int64, error) {
	load, err := c.regionLoad(ctx, table, row)
	return load.bytes, err
}

// Compact flushes the region that has the row, and asks for its files to be
// rewritten without what was deleted. It returns once HBase accepts the request.
func (c *Client) Compact(ctx context.Context, table TableName, row string) error {
	if err := c.callRegion(ctx, table, row, flushRequest); err != nil {
		return err
	}
	// A major compaction that meets another, such as a flush may start, turns minor.
	if err := c.AwaitCompactions(ctx, table, row); err != nil {
		return err
	}
	return c.callRegion(ctx, table, row, majorCompactRequest)
}

// AwaitCompactions waits until the region that has the row is not being compacted.
func (c *Client) AwaitCompactions(ctx context.Context, table TableName, row string) error {
	for {
		select {
		case <-time.After(compactionPoll):
		case <-ctx.Done():
			return ctx.Err()
		}
		if load, err := c.regionLoad(ctx, table, row); err != nil || !load.compacting {
			return err
		}
	}
}

func (c *Client) callRegion(ctx context.Context, table TableName, row string, request func(region string) request) error {
	return c.retry(ctx, func() error {
		return c.withRegion(ctx, table, row, func(r *region) error {
			return c.connect(endpoint{r.addr, adminService}).call(ctx, request(r.name), nil)
		})
	})
}

func (c *Client) regionLoad(ctx context.Context, table TableName, row string) (load regionLoad, err error) {
	err = c.retry(ctx, func() error {
		return c.withRegion(ctx, table, row, func(r *region) error {
			return c.connect(endpoint{r.addr, adminService}).call(ctx, regionLoadRequest(table), func(answer reply) (err error) {
				load, err = decodeRegionLoad(answer, r.name)
				return err
			})
		})
	})
	return load, err
}
