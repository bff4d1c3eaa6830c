package txclient

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Position is a place in a group's log. Later commits have higher positions.
type Position uint64

// Tx is a transaction on one group. It reads one position of the log together
// with its own writes, and keeps those to itself until it commits. It is not
// safe for concurrent use.
//
// After a read or a write has failed, for any reason but [ErrNotFound], the
// transaction cannot commit.
type Tx struct {
	client *Client
	ctx    context.Context
	group  txlog.Group

	local    bool
	readOnly bool
	// managed is set where Update or View ends the transaction.
	managed bool
	ended   bool

	// at is the read position, once pinned. chain is the log up to it, unless
	// a read pinned the position.
	at     txlog.Position
	pinned bool
	chain  *txlog.Chain
	// pinnedAt and behind hint that the position may be below the horizon by now.
	pinnedAt time.Time
	behind   bool

	reads  txlog.ReadSet
	writes map[string]*rowWrites
	// refused is the first read or write that was refused, and failed the last
	// read that got no result. The rest must not commit without them.
	refused error
	failed  error
}

// rowWrites is what a transaction did to one row.
type rowWrites struct {
	// deleted hides all that the row held before the transaction.
	deleted bool
	// attrs holds nil for an attribute that was deleted.
	attrs map[string][]byte
}

func (c *Client) newTx(ctx context.Context, name string, options []TxOption) (*Tx, error) {
	group, err := checkGroup(name)
	if err != nil {
		return nil, err
	}
	tx := &Tx{client: c, ctx: ctx, group: group}
	for _, option := range options {
		option(tx)
	}
	return tx, nil
}

func (tx *Tx) begin(confirm bool) error {
	reply, err := tx.client.begin(tx.ctx, tx.group, confirm)
	if err == nil {
		tx.pin(reply.Chain.Position, reply)
	}
	return err
}

func (tx *Tx) pin(at txlog.Position, reply *wire.Reply) {
	tx.at = at
	tx.pinned = true
	tx.pinnedAt = time.Now()
	tx.chain = reply.Chain
	tx.behind = reply.Behind
	tx.client.noteSeen(tx.group, at)
}

// Position returns the position that the transaction reads at. Inside Update
// and View that is 0 until the first read.
func (tx *Tx) Position() Position { return Position(tx.at) }

// Put sets an attribute, creating its row if need be. It copies the value, and
// an empty value is a value. If a write is refused, so is the commit.
func (tx *Tx) Put(key, attr string, value []byte) error {
	row, err := tx.write(key, attr, value)
	if err == nil {
		row.attrs[attr] = append([]byte{}, value...)
	}
	return err
}

// Delete removes an attribute, whether or not it exists. A row exists while it
// has any attribute.
func (tx *Tx) Delete(key, attr string) error {
	row, err := tx.write(key, attr, nil)
	if err == nil {
		row.attrs[attr] = nil
	}
	return err
}

// DeleteRow removes all of a row's attributes, without reading them.
func (tx *Tx) DeleteRow(key string) error {
	row, err := tx.write(key, "", nil)
	if err == nil {
		row.deleted = true
		clear(row.attrs)
	}
	return err
}

// Rollback ends the transaction and discards its writes. It does nothing after
// a commit, so it can be deferred, and nothing inside Update or View.
func (tx *Tx) Rollback() { tx.ended = tx.ended || !tx.managed }

func (tx *Tx) usable(key, attr string, value []byte) error {
	if tx.ended {
		return fmt.Errorf("%w: the transaction has ended", ErrInvalid)
	}
	return txlog.CheckCell(key, attr, value)
}

// refuse records that a call was refused, and returns its error.
func (tx *Tx) refuse(err error) error {
	tx.refused = cmp.Or(tx.refused, err)
	return err
}

// commitObstacle returns the reason why the transaction cannot commit, if there is one.
func (tx *Tx) commitObstacle() error { return cmp.Or(tx.failed, tx.refused) }

func (tx *Tx) write(key, attr string, value []byte) (*rowWrites, error) {
	err := tx.usable(key, attr, value)
	if err == nil && tx.readOnly {
		err = fmt.Errorf("%w: a View cannot write; use Update", ErrInvalid)
	}
	if err != nil {
		return nil, tx.refuse(err)
	}
	row := tx.writes[key]
	if row == nil {
		if tx.writes == nil {
			tx.writes = map[string]*rowWrites{}
		}
		row = &rowWrites{attrs: map[string][]byte{}}
		tx.writes[key] = row
	}
	return row, nil
}

// get returns the transaction's own value of an attribute, which is nil if it
// is deleted, and whether the transaction has written it at all.
func (w *rowWrites) get(attr string) ([]byte, bool) {
	if w == nil {
		return nil, false
	}
	value, ok := w.attrs[attr]
	return bytes.Clone(value), ok || w.deleted
}

// overlay applies the writes to a row as it is stored.
func (w *rowWrites) overlay(stored map[string][]byte) {
	if w == nil {
		return
	}
	if w.deleted {
		clear(stored)
	}
	for attr, value := range w.attrs {
		if value == nil {
			delete(stored, attr)
		} else {
			stored[attr] = bytes.Clone(value)
		}
	}
}

// logWrites returns the writes as the log holds them, in order of key.
func (tx *Tx) logWrites() []txlog.Write {
	writes := make([]txlog.Write, 0, len(tx.writes))
	for _, key := range slices.Sorted(maps.Keys(tx.writes)) {
		row := tx.writes[key]
		if row.deleted {
			writes = append(writes, txlog.Write{Kind: txlog.DeleteRow, Key: key})
		}
		for attr, value := range row.attrs {
			if value != nil {
				writes = append(writes, txlog.Write{Kind: txlog.Put, Key: key, Attr: attr, Value: value})
			} else if !row.deleted {
				writes = append(writes, txlog.Write{Kind: txlog.DeleteAttr, Key: key, Attr: attr})
			}
		}
	}
	return writes
}
