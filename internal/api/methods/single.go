package methods

import (
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/steer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// single describes the transaction of a single call.
type single struct {
	group, id string
	local     bool
	// possible is every operation that it may run.
	possible []*pb.Operation
}

// admit checks the rights for all that may run, and reports whether any of that writes.
func (one single) admit(c *gate.Call) (writes bool, err error) {
	// An id may have to be fenced.
	needs := gate.Rights{Write: one.id != ""}
	for _, op := range one.possible {
		t, err := targetOf(op, one.group)
		if err != nil {
			return false, err
		}
		needs = needs.With(t.needs)
	}
	return needs.Write, c.Require(one.group, needs)
}

// errSpent ends a transaction under the caller's id that would have to run again.
var errSpent = fmt.Errorf("%w: its id was fenced, or what it read has changed since that was made", txclient.ErrConflict)

func (s *Transactions) runSingle(c *gate.Call, one single, body func(*run) error) (*pb.Commit, error) {
	writes, err := one.admit(c)
	if err != nil {
		return nil, err
	}
	user, err := c.User()
	if err != nil {
		return nil, err
	}
	r := &run{call: c, only: one.group}
	plan := &steer.Plan{OnFetch: r.onFetch}
	var given *txlog.ID
	if one.id != "" {
		if given, err = parseGivenID(one.group, one.id); err != nil {
			return nil, err
		}
		plan.Start = &given.Begin
	}
	plan.OnCommit = func(groups txlog.Manifest) (txlog.Nonce, error) {
		id := txlog.ID{Begin: groups[0].Begin, Nonce: newNonce()}
		if given != nil {
			if id.Begin != given.Begin {
				return id.Nonce, errSpent // A lock has moved its position.
			}
			id = *given
		}
		return id.Nonce, r.clearToSend(txclient.ID(id.Text(groups[0].Group)))
	}
	fn := func(txs *txclient.Across) error {
		if given != nil && r.txs != nil {
			return errSpent
		}
		r.start(txs)
		return body(r)
	}

	// A delete by prefix that finds nothing commits nothing, so only a strict read validates it.
	ctx, options := steer.With(c.Context(), plan), readOptions(one.local && !writes)
	var results map[string]txclient.Result
	if writes {
		results, err = s.Client.TransactAcross(ctx, fn, options...)
	} else {
		err = s.Client.ViewAcross(ctx, fn, append(options, txclient.InGroups(one.group))...)
	}
	if err != nil {
		c.Committing("")
		return nil, s.settleGiven(c, one, err)
	}
	result := results[one.group]
	if !writes {
		result.Position = r.txs.Group(one.group).Position()
	}
	return describe(user, one.group, result, r.counters(one.group)), nil
}

func readOptions(local bool) []txclient.TxOption {
	if local {
		return []txclient.TxOption{txclient.LocalRead()}
	}
	return nil
}

// settleGiven makes sure of an abort under the caller's id, since an earlier copy of the
// request may have got further than this one.
func (s *Transactions) settleGiven(c *gate.Call, one single, failure error) error {
	// After these the caller starts over, under a new id.
	final := []pb.Reason{pb.Reason_CONFLICT, pb.Reason_TOO_OLD, pb.Reason_TABLE_CHANGED}
	if one.id == "" || !slices.Contains(final, fault.Of(failure).Reason) {
		return failure
	}
	result, committed, err := s.outcome(c, one.group, one.id)
	switch {
	case err != nil:
		return err
	case committed:
		return fault.New(pb.Reason_EXISTS, "an earlier call has committed under this id, at position %d", result.Position)
	}
	return failure
}
