package hbase

import (
	"context"
	"iter"
	"sync"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// maxPosition is the contract's bound. Bounds of reads are cut to it, so that
// adding one cannot overflow HBase's signed timestamps.
const maxPosition store.Position = 1 << 62

// Append implements [store.Log].
func (s *Store) Append(ctx context.Context, group store.Group, first store.Position, entries [][]byte) error {
	p := prefixOf(group)
	cells := make([]rpc.Cell, len(entries))
	for i, entry := range entries {
		position := first + store.Position(i)
		cells[i] = rpc.Cell{Row: p.entryRow(position), Family: entryFamily, Timestamp: rpc.Timestamp(position), Value: entry}
	}
	return s.rows.Mutate(ctx, s.log, rpc.Put, cells)
}

// Entries implements [store.Log].
func (s *Store) Entries(ctx context.Context, group store.Group, first, last store.Position, maxBytes int) ([][]byte, error) {
	p := prefixOf(group)
	var cells iter.Seq2[rpc.Cell, error]
	if first == last {
		cells = each(s.rows.Get(ctx, s.log, rpc.Get{Row: p.entryRow(first), Columns: rpc.Columns{Family: entryFamily}}))
	} else {
		cells = s.rows.Scan(ctx, s.log, entryScan(p, first, last, rpc.Scan{ChunkBytes: maxBytes}))
	}
	var entries [][]byte
	size := 0
	for cell, err := range cells {
		if err != nil {
			return nil, err
		}
		if store.Position(cell.Timestamp) != first+store.Position(len(entries)) {
			break
		}
		entries = append(entries, cell.Value)
		if size += len(cell.Value); size >= maxBytes {
			break
		}
	}
	return entries, nil
}

// Trim implements [store.Log]. After one that was cut off, the next goes on from there.
func (s *Store) Trim(ctx context.Context, group store.Group, through store.Position) error {
	doomed := remover{store: s, table: s.log}
	scan := entryScan(prefixOf(group), s.trimmed.next(group), through, rpc.Scan{NoValues: true, NoCache: true})
	for cell, err := range s.rows.Scan(ctx, s.log, scan) {
		if err != nil {
			return err
		}
		if len(doomed.cells) == 0 {
			// All that came before is gone.
			s.trimmed.raise(group, store.Position(cell.Timestamp))
		}
		if err := doomed.add(ctx, cell); err != nil {
			return err
		}
	}
	if err := doomed.flush(ctx); err != nil {
		return err
	}
	s.trimmed.raise(group, min(through, maxPosition)+1)
	return nil
}

// trimMarks remembers how far each group's log is trimmed. HBase keeps delete
// markers until a major compaction, and a scan from 0 would pass them all again.
type trimMarks struct {
	mu    sync.Mutex
	marks map[store.Group]store.Position
}

const maxTrimMarks = 1 << 15

func (t *trimMarks) next(group store.Group) store.Position {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.marks[group]
}

func (t *trimMarks) raise(group store.Group, next store.Position) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.marks == nil || len(t.marks) >= maxTrimMarks {
		t.marks = map[store.Group]store.Position{}
	}
	t.marks[group] = max(t.marks[group], next)
}

func entryScan(p prefix, first, last store.Position, scan rpc.Scan) rpc.Scan {
	scan.Start, scan.Stop = p.entryRow(min(first, maxPosition)), p.entryRow(min(last, maxPosition)+1)
	scan.Family = entryFamily
	return scan
}

// each gives a Get's result the form of a scan's.
func each(cells []rpc.Cell, err error) iter.Seq2[rpc.Cell, error] {
	return func(yield func(rpc.Cell, error) bool) {
		if err != nil {
			yield(rpc.Cell{}, err)
			return
		}
		for _, cell := range cells {
			if !yield(cell, nil) {
				return
			}
		}
	}
}
