// Package system reads and writes the cluster's own rows, in the system group.
//
// The system group is an ordinary group, whose first membership is the cluster's
// roster. It has a row for each other group, which holds that one's first membership,
// one row for the sites and one for the level. So the cluster's bookkeeping needs no
// protocol of its own: it is transactions.
//
//   - A group's row never changes, and none of these rows is ever deleted. The API keeps
//     rows of its own here, which the service does not read.
//   - Entering a group reads the sites. So a change of sites either finds the group
//     listed, or has already been seen by it.
package system

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Committer commits the service's own transactions in the system group.
type Committer interface {
	NewTx() *txlog.Tx
	CommitOwnByLeader(context.Context, *txlog.Tx) error
}

// Rows is the system group's rows, as one service reaches them. It is safe for
// concurrent use.
type Rows struct {
	Committer Committer
	// Read fills in the first page of a read at this site.
	Read func(context.Context, *wire.Read, *wire.Page) error
	// Confirm returns once the site has every commit that had ended before the call.
	Confirm func(context.Context) error
	// Roster is the membership that the cluster began with.
	Roster txlog.Membership
	// Level is one that the cluster has reached: at least that which it began with.
	Level wire.Level
}

// Tx is a transaction that reads some rows, and ends with a write.
type Tx struct {
	rows *Rows
	tx   *txlog.Tx
}

// Begin starts a transaction at the newest position that the service knows.
func (r *Rows) Begin() *Tx { return &Tx{r, r.Committer.NewTx()} }

// Get decodes a row into m, and reports whether it exists.
func (t *Tx) Get(ctx context.Context, key string, m codec.Message) (bool, error) {
	t.tx.Reads.Cells = append(t.tx.Reads.Cells, txlog.Cell{Key: key})
	t.tx.Reads.Normalize()
	var page wire.Page
	err := t.rows.Read(ctx, &wire.Read{At: t.tx.ID.Begin, From: txlog.Cell{Key: key}, Attrs: []string{""}}, &page)
	if err != nil || len(page.Cells) == 0 {
		return false, wire.AsUnavailable(err)
	}
	return true, codec.Unmarshal(page.Cells[0].Value, m)
}

// Put commits the transaction with a last row, and waits until the site has it. It
// returns nil after an abort too: the caller looks again.
func (t *Tx) Put(ctx context.Context, key string, m codec.Message) error {
	t.set(key, m)
	return t.rows.Committer.CommitOwnByLeader(ctx, t.tx)
}

func (t *Tx) set(key string, m codec.Message) {
	t.tx.Writes = append(t.tx.Writes, txlog.Write{Key: key, Value: codec.Marshal(m)})
}
