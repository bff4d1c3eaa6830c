package txclient

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/steer"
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
	plan   *steer.Plan

	local    bool
	readOnly bool
	// rerun is set if the transaction relies on what an earlier attempt confirmed.
	rerun bool
	// managed is set where Update or View ends the transaction.
	managed bool
	ended   bool
	// confirmFirst, named and unusable are for a transaction across groups: to confirm
	// the position before the first read, the groups of [InGroups], and why this one could not join.
	confirmFirst bool
	named        []string
	unusable     error
	// turn is nil in a transaction from Begin that has not needed one.
	turn *turn

	// at is the read position, once pinned. chain is the log up to it, unless
	// a read pinned or moved the position.
	at     txlog.Position
	pinned bool
	chain  *txlog.Chain
	// pinnedAt and behind hint that the position may be below the horizon by now.
	pinnedAt time.Time
	behind   bool

	reads  txlog.ReadSet
	writes map[string]*rowWrites
	// summed is set once the client has made an increment itself.
	summed bool
	faults
}

func (c *Client) newTx(ctx context.Context, name string, options []TxOption) (*Tx, error) {
	tx := &Tx{client: c, ctx: ctx, plan: steer.Of(ctx)}
	if !tx.plan.System {
		var err error
		if tx.group, err = checkGroup(name); err != nil {
			return nil, err
		}
	}
	for _, option := range options {
		option(tx)
	}
	return tx, nil
}

func (tx *Tx) begin(confirm bool) error {
	if tx.plan.Start != nil {
		return tx.beginAt(*tx.plan.Start)
	}
	seen := tx.client.seen.recall(tx.group)
	reply, err := tx.client.beginAfter(tx.ctx, tx.group, seen, confirm || tx.mustConfirm(seen))
	if err == nil {
		tx.pin(reply.Chain.Position, reply)
	}
	return err
}

// beginAt takes a position from outside, and so first makes sure that the log has it.
func (tx *Tx) beginAt(at txlog.Position) error {
	reply, err := tx.client.router.Do(tx.ctx, &wire.Request{Group: tx.group, Begin: &wire.Begin{Min: at, Peek: true}})
	if err != nil {
		return classify(tx.client.withAdvice(err))
	}
	// It may be old, so the commit must look at the horizon.
	tx.pin(at, &wire.Reply{Behind: reply.Behind})
	tx.pinnedAt = time.Time{}
	return nil
}

// mustConfirm reports whether only a confirmed position is sure to be as late as the
// transaction needs.
func (tx *Tx) mustConfirm(seen recollection) bool { return seen.partial && (tx.local || tx.rerun) }

func (tx *Tx) pin(at txlog.Position, reply *wire.Reply) {
	tx.at = at
	tx.pinned = true
	tx.pinnedAt = time.Now()
	tx.chain = reply.Chain
	tx.behind = reply.Behind
	tx.client.noteSeen(tx.group, at)
}

// Position returns the position that the transaction reads at. Inside Update
// and View that is 0 until the first read. A read that had to wait for a transaction
// across groups moves it forward, if all earlier reads hold there too.
func (tx *Tx) Position() Position { return Position(tx.at) }

// Put sets an attribute, creating its row if need be. It copies the value, and
// an empty value is a value. If a write is refused, so is the commit.
func (tx *Tx) Put(key, attr string, value []byte) error {
	return tx.set(key, attr, txlog.Present(value))
}

// Delete removes an attribute, whether or not it exists. A row exists while it
// has any attribute.
func (tx *Tx) Delete(key, attr string) error { return tx.set(key, attr, nil) }

func (tx *Tx) set(key, attr string, value []byte) error {
	row, err := tx.write(key, attr, value)
	if err == nil {
		err = tx.checkBounds(key, attr, row)
	}
	if err == nil {
		row.set(attr, bytes.Clone(value))
	}
	return err
}

// DeleteRow removes all of a row's attributes, without reading them.
func (tx *Tx) DeleteRow(key string) error {
	row, err := tx.write(key, "", nil)
	if err != nil {
		return err
	}
	for attr := range row.adds {
		if err := tx.checkBounds(key, attr, row); err != nil {
			return err
		}
	}
	row.deleteAll()
	return nil
}

// Rollback ends the transaction and discards its writes. It does nothing after
// a commit, so it can be deferred, and nothing inside Update or View.
func (tx *Tx) Rollback() {
	if !tx.managed {
		tx.ended = true
		tx.turn.release()
	}
}

func (tx *Tx) usable(key, attr string, value []byte) error {
	if tx.ended {
		return fmt.Errorf("%w: the transaction has ended", ErrInvalid)
	}
	if tx.unusable != nil {
		return tx.unusable
	}
	return txlog.CheckCell(key, attr, value)
}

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
