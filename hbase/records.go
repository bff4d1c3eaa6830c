package hbase

import (
	"context"
	"encoding/binary"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// A record's cells carry, as their timestamp, the revision that wrote them. So
// no clock can put a swap behind an older one, and Load needs only one cell.

var headColumn = rpc.Columns{Family: headFamily, Qualifiers: []string{headQualifier}}

// Load implements [store.Records].
func (s *Store) Load(ctx context.Context, key store.RecordKey) (store.Record, error) {
	head, err := s.recordCell(ctx, key, headColumn)
	return store.Record{Revision: store.Revision(head.Timestamp), Head: head.Value}, err
}

// LoadSlot implements [store.Records].
func (s *Store) LoadSlot(ctx context.Context, key store.RecordKey, slot store.Slot) ([]byte, error) {
	cell, err := s.recordCell(ctx, key, rpc.Columns{Family: slotFamily, Qualifiers: []string{slotQualifier(slot)}})
	return cell.Value, err
}

func (s *Store) recordCell(ctx context.Context, key store.RecordKey, column rpc.Columns) (rpc.Cell, error) {
	cells, err := s.rows.Get(ctx, s.records, rpc.Get{Row: string(key), Columns: column})
	if err != nil || len(cells) == 0 {
		return rpc.Cell{}, err
	}
	return cells[0], nil
}

// Swap implements [store.Records].
func (s *Store) Swap(ctx context.Context, key store.RecordKey, expect store.Revision, change store.Change) (bool, error) {
	cell := func(family, qualifier string, value []byte) rpc.Cell {
		return rpc.Cell{Row: string(key), Family: family, Qualifier: qualifier, Timestamp: rpc.Timestamp(expect + 1), Value: value}
	}
	cells := append(make([]rpc.Cell, 0, 2+len(change.Slots)),
		cell(headFamily, headQualifier, change.Head),
		cell(headFamily, revisionQualifier, encodeRevision(expect+1)))
	for _, slot := range change.Slots {
		// A cleared slot is an empty value: delete markers would slow the row down.
		cells = append(cells, cell(slotFamily, slotQualifier(slot.Slot), slot.Value))
	}
	test := rpc.Condition{Family: headFamily, Qualifier: revisionQualifier, Value: encodeRevision(expect)}
	return s.rows.CheckAndPut(ctx, s.records, test, cells)
}

// encodeRevision gives revision 0 the empty value, which tests for absence.
func encodeRevision(revision store.Revision) []byte {
	if revision == 0 {
		return nil
	}
	return binary.BigEndian.AppendUint64(nil, uint64(revision))
}
