package bulk

import (
	"context"
	"fmt"

	"github.com/paxoscp/paxoscp/hbase"
	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// TableImport is an [Import] from an HBase table.
type TableImport struct {
	Import
	// StartKey is the first row to copy.
	StartKey string
	// SkipOversized leaves out the cells that are over a limit. Without it they
	// refuse the import, which costs a scan of the table before the copy.
	SkipOversized bool
	// Oversized is told of each such cell.
	Oversized func(error)
}

// ImportTable puts the newest version of each of a table's cells into a group,
// as the attribute FAMILY:QUALIFIER, and records its families for the Java client.
// After an error, an import that starts at the tally's LastKey copies the rest.
func (c *Cluster) ImportTable(ctx context.Context, job TableImport, table *hbase.Table) (Tally, error) {
	oversized := 0
	cells := Stream(func(emit func(wire.Cell) bool) error {
		for found, err := range table.Cells(ctx, job.StartKey) {
			if err != nil {
				return err
			}
			cell := wire.Cell{Key: found.Key, Attr: found.Family + ":" + found.Qualifier, Value: found.Value}
			if err := txlog.CheckCell(cell.Key, cell.Attr, cell.Value); err != nil {
				oversized++
				job.Oversized(within(describe(cell.Key, cell.Attr), err))
				if job.SkipOversized {
					continue
				}
			}
			if !emit(cell) {
				break
			}
		}
		return nil
	})
	if !job.SkipOversized {
		if _, err := Count(ctx, cells, job.Checked); err != nil {
			return Tally{}, fmt.Errorf("%w; nothing was written", err)
		}
		if oversized > 0 {
			return Tally{}, Refusef("cells over a limit: %d; nothing was written; shrink them, or leave them out with --skip-oversized", oversized)
		}
	}
	step, cancel := c.step(ctx)
	defer cancel()
	if err := c.tables.Declare(step, string(job.Group), table.Families()); err != nil {
		return Tally{}, fmt.Errorf("recording the table's families: %w", err)
	}
	return c.Write(ctx, job.Group, cells, job.Written)
}

// TableRecords returns the record of each group that has one as a table.
func (c *Cluster) TableRecords(ctx context.Context) (map[txlog.Group]*registry.Table, error) {
	ctx, cancel := c.step(ctx)
	defer cancel()
	records := map[txlog.Group]*registry.Table{}
	for t, err := range c.tables.Tables(ctx, "") {
		if err != nil {
			return nil, fmt.Errorf("reading the tables' families: %w", err)
		}
		records[txlog.Group(t.Name)] = &t.Record
	}
	return records, nil
}

// RestoreTableRecord gives a group a record as a table, unless it has one.
func (c *Cluster) RestoreTableRecord(ctx context.Context, group txlog.Group, record registry.Table) error {
	ctx, cancel := c.step(ctx)
	defer cancel()
	return c.tables.RestoreTable(ctx, string(group), record)
}
