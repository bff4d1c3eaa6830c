package txclient

import (
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// attrsPerRead keeps a request well within a message.
const attrsPerRead = 1024

// Row is a key and its attributes. The caller may keep and change it.
type Row struct {
	Key   string
	Attrs map[string][]byte
}

// Get returns the value of an attribute, or [ErrNotFound].
func (tx *Tx) Get(key, attr string) ([]byte, error) {
	if err := tx.readable(key, attr); err != nil {
		return nil, err
	}
	value, own := tx.writes[key].get(attr)
	if !own {
		err := tx.readAttrs(key, []string{attr}, func(c wire.Cell) { value = txlog.Present(c.Value) })
		if err != nil {
			return nil, err
		}
		if row := tx.writes[key]; row != nil && row.adds[attr] != nil {
			return tx.sum(key, attr, value, row.adds[attr])
		}
	}
	if value == nil {
		return nil, fmt.Errorf("%w: attribute %q of row %q", ErrNotFound, attr, key)
	}
	return value, nil
}

// GetRow returns those of the named attributes that exist, or with no names the
// whole row. If there are none it returns an empty row and [ErrNotFound].
// Reading a whole row conflicts with a write to any attribute, new ones too.
func (tx *Tx) GetRow(key string, attrs ...string) (Row, error) {
	row := Row{Key: key, Attrs: map[string][]byte{}}
	var err error
	if len(attrs) == 0 {
		err = tx.readRow(row)
	} else {
		err = tx.readNamed(row, attrs)
	}
	if err != nil {
		return Row{}, err
	}
	if len(row.Attrs) == 0 {
		return row, fmt.Errorf("%w: row %q", ErrNotFound, key)
	}
	return row, nil
}

func (tx *Tx) readRow(row Row) error {
	if err := tx.readable(row.Key, ""); err != nil {
		return err
	}
	own := tx.writes[row.Key]
	if own == nil || !own.deleted {
		if err := tx.readStoredRow(row); err != nil {
			return err
		}
	}
	own.overlay(row.Attrs)
	return tx.addPending(row, own, nil)
}

func (tx *Tx) readStoredRow(row Row) error {
	span := txlog.Row(row.Key)
	for from, first := (&txlog.Cell{Key: row.Key}), true; from != nil; first = false {
		before := tx.at
		page, err := tx.read(wire.Read{From: *from, To: span.To})
		if err != nil {
			return err
		}
		if !first && page.At != before {
			// The position has moved in mid-row.
			clear(row.Attrs)
			return tx.readStoredRow(row)
		}
		for _, c := range page.Cells {
			row.Attrs[c.Attr] = txlog.Present(c.Value)
		}
		from = page.Next
	}
	tx.reads.Ranges = append(tx.reads.Ranges, span)
	return nil
}

func (tx *Tx) readNamed(row Row, attrs []string) error {
	var stored []string
	for _, attr := range attrs {
		if err := tx.readable(row.Key, attr); err != nil {
			return err
		}
		if value, own := tx.writes[row.Key].get(attr); !own {
			stored = append(stored, attr)
		} else if value != nil {
			row.Attrs[attr] = value
		}
	}
	slices.Sort(stored)
	stored = slices.Compact(stored)
	err := tx.readAttrs(row.Key, stored, func(c wire.Cell) { row.Attrs[c.Attr] = txlog.Present(c.Value) })
	if err != nil || len(stored) == 0 {
		return err
	}
	return tx.addPending(row, tx.writes[row.Key], stored)
}

// readAttrs reads sorted, distinct attributes of one row.
func (tx *Tx) readAttrs(key string, attrs []string, found func(wire.Cell)) error {
	for len(attrs) > 0 {
		n := min(len(attrs), attrsPerRead)
		page, err := tx.read(wire.Read{From: txlog.Cell{Key: key}, Attrs: attrs[:n]})
		if err != nil {
			return err
		}
		if page.Next != nil {
			n, _ = slices.BinarySearch(attrs, page.Next.Attr)
		}
		for _, attr := range attrs[:n] {
			tx.reads.Cells = append(tx.reads.Cells, txlog.Cell{Key: key, Attr: attr})
		}
		for _, c := range page.Cells {
			found(c)
		}
		attrs = attrs[n:]
	}
	return nil
}

// read asks for one page at the transaction's position. That may move, if the page is
// write-locked. What the read set holds then still stands, and nothing else does.
func (tx *Tx) read(read wire.Read) (wire.Page, error) {
	for waits := 1; ; waits++ {
		read.Locked = wire.MoveOnCommit
		if waits < waitsBeforeClaim && tx.turn.hasClaims() {
			// The holder of a lock may be waiting for one of them, until a claim here ends it.
			read.Locked = wire.ReportLock
		}
		reply, err := tx.askPage(read)
		switch {
		case err != nil:
		case reply.Waiting:
			err = tx.passLock(&read, reply.Page.At, waits)
		default:
			if err = tx.plan.Fetched(reply.Page.Cells); err == nil {
				return reply.Page, nil
			}
		}
		if err != nil {
			return wire.Page{}, tx.fail(err)
		}
	}
}

// askPage lets the first read fix the position, which saves a round trip.
func (tx *Tx) askPage(read wire.Read) (*wire.Reply, error) {
	var seen recollection
	if !tx.pinned {
		seen = tx.client.seen.recall(tx.group)
	}
	if !tx.pinned && (tx.client.protocol.leaderless() || tx.confirmFirst || tx.plan.Start != nil || tx.mustConfirm(seen)) {
		if err := tx.begin(tx.confirmFirst); err != nil {
			return nil, err
		}
	}
	read.At = tx.at
	if !tx.pinned {
		read.At, read.OrLater = seen.position, true
	}
	reply, err := tx.client.ask(tx.ctx, &wire.Request{Group: tx.group, Read: &read})
	if err == nil && !tx.pinned && !reply.Waiting {
		tx.pin(reply.Page.At, reply)
	}
	return reply, err
}

// readable refuses a read that is over a limit, or comes after the end.
func (tx *Tx) readable(key, attr string) error {
	if err := tx.usable(key, attr, nil); err != nil {
		return tx.refuse(readError{err})
	}
	return nil
}
