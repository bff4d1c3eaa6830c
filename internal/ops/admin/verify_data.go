package admin

import (
	"bytes"
	"context"
	"fmt"
	"iter"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// cellPages yields what a site holds, from where a read starts to its end.
func (c *groupCheck) cellPages(ctx context.Context, r *replica, read wire.Read) iter.Seq2[[]wire.Cell, error] {
	read.Hold = true
	read.Locked = wire.PastLocks
	return func(yield func([]wire.Cell, error) bool) {
		for from := &read.From; from != nil; {
			page := read
			page.From = *from
			reply, err := r.call(ctx, &wire.Request{Group: c.report.Group, Read: &page})
			if err != nil {
				yield(nil, err)
				return
			}
			if from = reply.Page.Next; !yield(reply.Page.Cells, nil) {
				return
			}
		}
	}
}

// checkData walks the sites' data and the log's last writes side by side.
func (c *groupCheck) checkData(ctx context.Context, writes *writeSorter) error {
	live := c.live()
	feeds := make([]*feed[wire.Cell], len(live))
	for i, r := range live {
		feeds[i] = newFeed(ctx, c.cellPages(ctx, r, wire.Read{At: c.chain.Position}))
	}
	if err := writes.rewind(); err != nil {
		return err
	}
	write, err := writes.next()
	var tombstone *loggedWrite
	var row string
	held := make([]*wire.Cell, len(live))
	for err == nil && !c.hopeless() {
		place, stored := leastCell(live, feeds)
		if write != nil && write.kind == txlog.DeleteRow && (!stored || write.Key <= place.Key) {
			tombstone = write
			write, err = writes.next()
			continue
		}
		// last is the write that decides the place, if the log has one.
		var last *loggedWrite
		if write != nil && write.kind != txlog.DeleteRow && (!stored || write.Compare(place) <= 0) {
			place, last = write.Cell, write
			write, err = writes.next()
		} else if !stored {
			break
		}
		if tombstone != nil && tombstone.Key == place.Key && (last == nil || last.serial < tombstone.serial) {
			last = tombstone
		}
		if takeCell(place, feeds, held) && (c.report.Rows == 0 || place.Key != row) {
			row = place.Key
			if c.report.Rows++; c.rows.Add(1)%1024 == 0 {
				c.tell()
			}
		}
		c.checkCell(place, last, live, held)
	}
	return err
}

// leastCell returns the first place that any site has a cell at.
func leastCell(live []*replica, feeds []*feed[wire.Cell]) (least txlog.Cell, found bool) {
	for i, f := range feeds {
		if cell := f.peek(); cell == nil {
			live[i].err = f.err
		} else if place := (txlog.Cell{Key: cell.Key, Attr: cell.Attr}); !found || place != least && place.Compare(least) < 0 {
			least, found = place, true
		}
	}
	return least, found
}

// takeCell sets held to each site's cell at a place, or nil, and reports whether any has one.
func takeCell(place txlog.Cell, feeds []*feed[wire.Cell], held []*wire.Cell) (found bool) {
	clear(held)
	for i, f := range feeds {
		if cell := f.peek(); cell != nil && cell.Key == place.Key && cell.Attr == place.Attr {
			held[i], found = cell, true
			f.skip()
		}
	}
	return found
}

func (c *groupCheck) checkCell(place txlog.Cell, last *loggedWrite, live []*replica, held []*wire.Cell) {
	fault := func(i int, format string, args ...any) {
		c.faultf("row %s, attribute %s: site %s holds %s, but %s",
			printable.Brief(place.Key), printable.Brief(place.Attr), live[i].name, describeCell(held[i]), fmt.Sprintf(format, args...))
	}
	first := -1
	for i, cell := range held {
		switch {
		case live[i].err != nil:
		case last != nil && last.kind == txlog.Put && (cell == nil || sumOf(cell.Value) != last.sum):
			fault(i, "position %d wrote another value", last.at)
		case last != nil && last.kind != txlog.Put && cell != nil:
			fault(i, "position %d deleted it", last.at)
		case last == nil && c.chain.DroppedAt == 0 && c.report.First == 1 && cell != nil:
			fault(i, "the log never wrote it")
		case last == nil && c.startsEmpty() && cell != nil:
			fault(i, "the log has not written it since the drop at position %d", c.chain.DroppedAt)
		case first < 0:
			first = i
		case (cell == nil) != (held[first] == nil) || cell != nil && !bytes.Equal(cell.Value, held[first].Value):
			fault(i, "site %s holds %s", live[first].name, describeCell(held[first]))
		}
	}
}

func describeCell(cell *wire.Cell) string {
	if cell == nil {
		return "nothing"
	}
	return printable.Brief(cell.Value)
}
