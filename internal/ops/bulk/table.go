package bulk

import (
	"context"
	"fmt"

	"github.com/paxoscp/paxoscp/hbase"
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
// as the attribute FAMILY:QUALIFIER. After an error, an import that starts at
// the tally's LastKey copies the rest.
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
	return c.Write(ctx, job.Group, cells, job.Written)
}
