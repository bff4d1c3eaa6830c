package hbase

import (
	"context"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Collect implements [store.Data]. HBase cannot refuse a late write, so a
// tombstone stays until a newer version, a newer row tombstone or the base hides
// all that it hid.
//
// Each removed version is hidden by one that stays, so readers see the same
// whichever of the deletes have applied.
func (s *Store) Collect(ctx context.Context, group store.Group, keep store.Window, from string, maxRows int) (store.Sweep, error) {
	p := prefixOf(group)
	base, horizon := rpc.Timestamp(min(keep.Base, maxPosition)), rpc.Timestamp(min(keep.At, maxPosition))
	scan := rpc.Scan{
		Start: p.row(from), Stop: p.end(), Columns: rpc.Columns{Family: dataFamily},
		Time:        rpc.TimeRange{To: max(base, horizon+1)},
		AllVersions: true, NoValues: true, NoCache: true, MaxRows: min(max(maxRows, 1), 1<<20),
	}
	doomed := remover{store: s, table: s.data}
	var sweep store.Sweep
	var previous rpc.Cell
	var floor rpc.Timestamp // the row's versions below it are hidden
	for cell, err := range s.rows.Scan(ctx, s.data, scan) {
		if err != nil {
			return store.Sweep{}, err
		}
		newRow := cell.Row != previous.Row
		if newRow {
			sweep.Rows++
			floor = base
			if cell.Qualifier == rowTombstone {
				floor = max(base, cell.Timestamp)
			}
		}
		if superseded := !newRow && cell.Qualifier == previous.Qualifier; superseded || cell.Timestamp < floor {
			if err := doomed.add(ctx, cell); err != nil {
				return store.Sweep{}, err
			}
			sweep.Removed++
		}
		previous = cell
	}
	if err := doomed.flush(ctx); err != nil {
		return store.Sweep{}, err
	}
	if sweep.Rows == scan.MaxRows {
		sweep.More, sweep.Next = true, p.key(previous.Row)+"\x00"
	}
	return sweep, nil
}

// A remover's batch is small enough that a call which is cut off has still removed
// something, even where HBase had to read large values to find it.
const (
	maxRemovedCells = 1000
	maxRemovedBytes = 16 << 20
)

// remover deletes single versions, a bounded batch at a time. It takes the cells
// of a scan with NoValues, in order.
type remover struct {
	store *Store
	table rpc.TableName
	cells []rpc.Cell
	bytes int
}

func (r *remover) add(ctx context.Context, cell rpc.Cell) error {
	r.cells = append(r.cells, cell)
	r.bytes += cell.StoredSize()
	if len(r.cells) < maxRemovedCells && r.bytes < maxRemovedBytes {
		return nil
	}
	return r.flush(ctx)
}

func (r *remover) flush(ctx context.Context) error {
	cells := r.cells
	if len(cells) == 0 {
		return nil
	}
	r.cells, r.bytes = nil, 0
	// A batch that fails may be gone in part, and is then never seen again.
	r.store.compactor.count(ctx, r.table, cells)
	return r.store.rows.Mutate(ctx, r.table, rpc.DeleteVersion, cells)
}
