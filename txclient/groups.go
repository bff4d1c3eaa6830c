package txclient

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Groups yields the names of the groups in bytewise order, a page at a time. A group exists
// from its first write until it is dropped, even if all its rows are deleted. The list has
// every creation and drop that had ended before the iteration began, and may have later ones.
// It needs a majority of sites. An error ends the iteration.
func (c *Client) Groups(ctx context.Context) iter.Seq2[string, error] { return c.GroupsFrom(ctx, "") }

// GroupsFrom is [Client.Groups] for the names from first on.
func (c *Client) GroupsFrom(ctx context.Context, first string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		// The system group has the empty name.
		for from := txlog.Group(max(first, "\x00")); ; {
			tips, err := c.listGroups(ctx, from, 0)
			if err != nil {
				yield("", err)
				return
			}
			if len(tips) == 0 {
				return
			}
			for _, tip := range tips {
				if !tip.Vacant && !yield(string(tip.Group), nil) {
					return
				}
			}
			from = tips[len(tips)-1].Group + "\x00"
		}
	}
}

func (c *Client) listGroups(ctx context.Context, from txlog.Group, limit int) ([]wire.GroupTip, error) {
	reply, err := c.ask(ctx, &wire.Request{Groups: &wire.Groups{From: from, Confirm: true, Exact: true, Limit: limit}})
	if err != nil {
		return nil, err
	}
	return reply.Groups, nil
}

// Drop removes a group with all its rows and history, or returns [ErrNotFound] if there is
// no such group. Every site then frees the space, one that is down once it is back. A later
// write creates the group anew, and its positions go on from the old one's.
//
// Drop waits for the transactions across groups that hold locks in the group. Any other
// that began before it can no longer commit, and [Client.Outcome] can no longer settle one.
// After [ErrUnknownOutcome], the drop itself may have happened or may yet.
func (c *Client) Drop(ctx context.Context, group string) error {
	name, err := checkGroup(group)
	if err != nil {
		return err
	}
	if err := c.requireLevel(ctx, "dropping a group"); err != nil {
		return err
	}
	for {
		at, err := c.positionOfExisting(ctx, name)
		if err != nil {
			return err
		}
		// It loses only to another drop, or to the horizon.
		if dropped, err := c.dropAfter(ctx, name, at); dropped || err != nil {
			return err
		}
	}
}

// positionOfExisting returns a confirmed position of a group that exists.
func (c *Client) positionOfExisting(ctx context.Context, name txlog.Group) (txlog.Position, error) {
	reply, err := c.begin(ctx, name, true)
	if err != nil {
		return 0, err
	}
	exists := reply.Chain.Exists()
	if !exists && reply.Chain.Ledger.Locks > 0 {
		// Its first writes may be held back by a transaction across groups.
		tips, err := c.listGroups(ctx, name, 1)
		if err != nil {
			return 0, err
		}
		exists = len(tips) > 0 && tips[0].Group == name && !tips[0].Vacant
	}
	if !exists {
		return 0, fmt.Errorf("%w: there is no group %q", ErrNotFound, string(name))
	}
	return reply.Chain.Position, nil
}

// dropAfter commits a drop that begins at a position, and reports false if it was aborted.
func (c *Client) dropAfter(ctx context.Context, name txlog.Group, at txlog.Position) (bool, error) {
	s := &submission{client: c, group: name, tx: &txlog.Tx{ID: txlog.ID{Begin: at}, Drop: true}}
	rand.Read(s.tx.ID.Nonce[:])
	verdict, err := s.viaService(ctx)
	_, err = c.resultOf(name, s.tx.ID, verdict, err)
	switch tooOld := errors.Is(err, ErrTooOld); {
	case tooOld && errors.Is(err, ErrUnknownOutcome):
		// A drop has its own entry collected, but the chain remembers it.
		now, askErr := c.begin(ctx, name, true)
		if askErr != nil {
			return false, err
		}
		return now.Chain.DroppedAt > at, nil
	case tooOld, errors.Is(err, ErrConflict):
		return false, nil
	}
	return err == nil, err
}
