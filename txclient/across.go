package txclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/steer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Across is one transaction in up to 64 groups. It commits in all of them or in none, and
// is strictly serializable. Neither it nor its [Tx]s are safe for concurrent use.
//
// Each group is read at one position, but until the transaction ends those need not agree:
// it may see a transfer in one group and not yet in another. Nothing comes of such a run,
// so the caller must not act on what it has read before that, nor loop for ever on it.
//
// With more than one group it needs a cluster at level 2, and cannot be a [LocalRead].
type Across struct {
	// model has the settings that each group's Tx starts from.
	model Tx
	// txs are in order of group.
	txs []*Tx
	// refused is the first group that could not join.
	refused error
}

// InGroups names groups that a transaction across groups is going to read. [Client.ViewAcross]
// then confirms them while its function runs, and [Client.BeginAcross] all at once.
func InGroups(names ...string) TxOption {
	return func(tx *Tx) { tx.named = append(slices.Clip(tx.named), names...) }
}

// BeginAcross starts a transaction that the caller ends with [Across.Commit] or
// [Across.Rollback]. Each group is confirmed before its first read, which takes a round trip
// to a majority of sites. The context also bounds the transaction's reads.
func (c *Client) BeginAcross(ctx context.Context, options ...TxOption) (*Across, error) {
	a := c.newAcross(ctx, options, newTurn(c))
	a.model.confirmFirst = !a.model.local
	if err := a.beginNamed(); err != nil {
		return nil, err
	}
	return a, nil
}

func (c *Client) newAcross(ctx context.Context, options []TxOption, t *turn) *Across {
	a := &Across{model: Tx{client: c, ctx: ctx, plan: steer.Of(ctx), turn: t}}
	for _, option := range options {
		option(&a.model)
	}
	return a
}

// beginNamed fixes the position of each group that [InGroups] has named.
func (a *Across) beginNamed() error {
	for _, name := range a.model.named {
		a.Group(name)
	}
	if a.refused != nil {
		return a.refused
	}
	return eachOf(a.txs, func(tx *Tx) error { return tx.begin(tx.confirmFirst) })
}

// Group returns the transaction's side in a group: the same for each call with one name.
// If the group cannot join, all calls of that Tx fail, and so does the commit.
func (a *Across) Group(name string) *Tx {
	i, joined := slices.BinarySearchFunc(a.txs, name, func(tx *Tx, name string) int { return cmp.Compare(string(tx.group), name) })
	if joined {
		return a.txs[i]
	}
	tx := new(a.model)
	tx.managed = true
	tx.group, tx.unusable = checkGroup(name)
	switch {
	case tx.unusable != nil:
	case len(a.txs) == txlog.MaxParts:
		tx.unusable = fmt.Errorf("%w: the transaction would span %d groups and the limit is %d", ErrTooLarge, len(a.txs)+1, txlog.MaxParts)
	case len(a.txs) > 0 && tx.local:
		tx.unusable = fmt.Errorf("%w: a local read cannot span groups, since their snapshots need not agree", ErrInvalid)
	default:
		a.txs = slices.Insert(a.txs, i, tx)
	}
	a.refused = cmp.Or(a.refused, tx.unusable)
	return tx
}

// Commit ends a transaction from [Client.BeginAcross] as [Tx.Commit] does, and returns a
// result for each group that it read or wrote. Any of their ids serves for [Client.Outcome].
//
// If it read several groups and wrote nothing, Commit checks that those reads agree, and
// gives [ErrConflict] if they may not. One that wrote also gives that if locks or claims
// hold it up for half the cluster's timeout.
func (a *Across) Commit(ctx context.Context) (map[string]Result, error) {
	if err := a.model.usable("", "", nil); err != nil {
		return nil, err
	}
	if a.model.managed {
		return nil, errManaged
	}
	a.end()
	defer a.model.turn.release()
	// A refusal that the client found rests on the reads, which may disagree.
	obstacle := new(a.faults()).commitObstacle()
	if obstacle != nil && !errors.Is(obstacle, ErrRefused) {
		return nil, obstacle
	}
	for _, tx := range a.txs {
		tx.ctx = ctx
	}
	if obstacle == nil && a.writes() {
		return a.commit(ctx)
	}
	if len(a.touched()) > 1 {
		if stale, err := a.stale(ctx, nil); err != nil || stale {
			return nil, cmp.Or(err, errStale)
		}
	}
	if obstacle != nil {
		return nil, obstacle
	}
	return a.positions(), nil
}

// Rollback ends the transaction and discards its writes. It does nothing after a commit, so
// it can be deferred, and nothing inside UpdateAcross or ViewAcross.
func (a *Across) Rollback() {
	if !a.model.managed {
		a.end()
		a.model.turn.release()
	}
}

func (a *Across) end() {
	a.model.ended = true
	for _, tx := range a.txs {
		tx.ended = true
	}
}

func (a *Across) writes() bool {
	return slices.ContainsFunc(a.txs, func(tx *Tx) bool { return len(tx.writes) > 0 })
}

// touched returns the groups that were read or written.
func (a *Across) touched() []*Tx {
	return slices.DeleteFunc(slices.Clone(a.txs), func(tx *Tx) bool { return len(tx.writes) == 0 && tx.reads.Empty() })
}

// positions returns the results of a transaction that wrote nothing.
func (a *Across) positions() map[string]Result {
	results := map[string]Result{}
	for _, tx := range a.touched() {
		results[string(tx.group)] = Result{Position: Position(tx.at)}
	}
	return results
}

// confirmation is a round that was started for a group once its position was fixed.
type confirmation struct {
	at   txlog.Position
	wait func() (*wire.Reply, error)
}

// confirmAll starts to confirm each group. All their positions must be fixed before that,
// or there might be no instant at which all the reads held.
func confirmAll(ctx context.Context, txs []*Tx) map[*Tx]confirmation {
	rounds := make(map[*Tx]confirmation, len(txs))
	for _, tx := range txs {
		rounds[tx] = confirmation{tx.at, inBackground(func() (*wire.Reply, error) { return tx.client.begin(ctx, tx.group, true) })}
	}
	return rounds
}

// stale reports whether any read may have changed by its group's confirmed position. It uses
// rounds that began early only if no position was fixed or moved since.
func (a *Across) stale(ctx context.Context, early map[*Tx]confirmation) (bool, error) {
	txs := slices.DeleteFunc(a.touched(), func(tx *Tx) bool { return tx.reads.Empty() })
	if len(txs) > 1 {
		if err := a.model.client.requireLevel(ctx, acrossFeature); err != nil {
			return false, err
		}
	}
	rounds := early
	if slices.ContainsFunc(txs, func(tx *Tx) bool { return early[tx].wait == nil || early[tx].at != tx.at }) {
		rounds = confirmAll(ctx, txs)
	}
	stale := make([]bool, len(txs))
	err := eachOf(txs, func(tx *Tx) (err error) {
		stale[slices.Index(txs, tx)], err = tx.stale(rounds[tx].wait)
		return err
	})
	return slices.Contains(stale, true), err
}

// eachOf works in all the groups at once, and returns the first error.
func eachOf(txs []*Tx, work func(*Tx) error) error {
	switch len(txs) {
	case 0:
		return nil
	case 1:
		return work(txs[0])
	}
	var all errgroup.Group
	for _, tx := range txs {
		all.Go(func() error { return work(tx) })
	}
	return all.Wait()
}
