package rpc

import (
	"cmp"
	"context"
	"encoding/binary"
	"iter"
	"strings"
)

// Scan yields cells in HBase's order, holding one bounded chunk at a time
// however large a row is. An error is the last thing yielded. A scan is no
// snapshot, but it yields once every cell that exists throughout.
func (c *Client) Scan(ctx context.Context, table TableName, scan Scan) iter.Seq2[Cell, error] {
	return func(yield func(Cell, error) bool) {
		s := scanner{Scan: scan, client: c, yield: func(cell Cell) bool { return yield(cell, nil) }}
		// HBase would read equal bounds as that one row.
		s.done = s.Stop != "" && s.Start >= s.Stop
		var b backoff
		for !s.done {
			before := s.progress
			err := c.usable(ctx)
			if err == nil {
				err = c.withRegion(ctx, table, s.Start, func(r *region) error { return s.readRegion(ctx, r) })
			}
			if s.progress != before {
				b = backoff{}
			}
			if err != nil {
				if err = b.wait(ctx, c, err); err != nil {
					yield(Cell{}, err)
					return
				}
			}
		}
	}
}

// scanner is a scan in progress; its Start moves up as it goes.
//
// No request to a server's scanner is ever resent, since the server may have
// moved past the chunk that was lost. After any failure a new one starts at the
// last row seen, and the cells already yielded are dropped.
type scanner struct {
	Scan
	client *Client
	yield  func(Cell) bool

	last     Cell // its Row is empty until one is yielded
	rows     int  // that cells were yielded of
	progress uint64
	done     bool
}

// readRegion reads to the end of the region or of the scan.
func (s *scanner) readRegion(ctx context.Context, r *region) error {
	server := s.client.serverOf(r)
	target := s.openScanner(r.name)
	repeating := s.last.Row != "" && s.last.Row == s.Start
	inRow := repeating
	var id uint64
	var open bool
	defer func() {
		if open {
			server.post(closeScannerRequest(id))
		}
	}()
	for seq := uint64(0); ; seq++ {
		var c chunk
		err := server.call(ctx, scanRequest(target, seq, s.rowsWanted(inRow)), func(answer reply) (err error) {
			c, err = decodeChunk(answer)
			return err
		})
		if err != nil {
			return err
		}
		if seq == 0 {
			id = c.scanner
		}
		open, target = !c.atLimit && !c.regionDone, useScanner(id)
		for _, cell := range c.cells {
			if repeating = repeating && compareCells(cell, s.last, s.AllVersions) <= 0; !repeating && !s.deliver(cell) {
				s.done = true
				return nil
			}
		}
		if len(c.cells) > 0 {
			inRow = c.partial
		}
		full := s.MaxRows > 0 && s.rows == s.MaxRows
		switch {
		case full && (!inRow || c.atLimit || c.regionDone):
			s.done = true
			return nil
		case c.atLimit:
			// Too soon, so it is not believed: the server drops a row that it read past the limit.
			return at(r.addr, errHalted)
		case c.regionDone:
			s.Start, s.done = r.end, r.end == "" || s.Stop != "" && r.end >= s.Stop
			s.progress++
			return nil
		}
	}
}

// rowsWanted counts the rows that the server has yet to complete; 0 is no limit.
func (s *scanner) rowsWanted(inRow bool) int {
	switch {
	case s.MaxRows <= 0:
		return 0
	case inRow:
		return s.MaxRows - s.rows + 1
	}
	return s.MaxRows - s.rows
}

func (s *scanner) deliver(cell Cell) bool {
	if cell.Row != s.last.Row {
		if s.MaxRows > 0 && s.rows == s.MaxRows {
			return false
		}
		s.rows++
	}
	if s.NoValues && len(cell.Value) == 4 {
		// The server sends the value's size in its place.
		cell.omitted, cell.Value = int(binary.BigEndian.Uint32(cell.Value)), nil
	}
	s.last, s.Start = cell, cell.Row
	s.progress++
	return s.yield(cell)
}

func compareCells(a, b Cell, versions bool) int {
	order := cmp.Or(strings.Compare(a.Row, b.Row), strings.Compare(a.Family, b.Family), strings.Compare(a.Qualifier, b.Qualifier))
	if order == 0 && versions {
		return cmp.Compare(b.Timestamp, a.Timestamp)
	}
	return order
}
