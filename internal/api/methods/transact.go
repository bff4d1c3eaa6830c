package methods

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/steer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// TransactStream is the stream of a call of Transact.
type TransactStream = Stream[pb.TransactRequest, pb.TransactResponse]

// Transact runs transactions one after another, until the client ends the stream.
func (s *Transactions) Transact(c *gate.Call, stream TransactStream) error {
	for {
		first, err := stream.Receive()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		d := &dialogue{run: run{call: c}, stream: stream, request: first}
		if err := d.complete(s.Client); err != nil {
			return err
		}
	}
}

// dialogue is one interactive transaction, with all its runs.
type dialogue struct {
	run
	stream TransactStream
	user   gate.User

	// request is the one that is yet to be answered, and results what it has read.
	request *pb.TransactRequest
	results []*pb.OperationResult
	// nonce is the present run's, and told the last of its ids that the client was sent.
	nonce txlog.Nonce
	told  txlog.Share
}

var errRolledBack = errors.New("rolled back")

// complete sees the transaction through to its last response.
func (d *dialogue) complete(client *txclient.Client) (err error) {
	defer d.release()
	if d.user, err = d.call.User(); err != nil {
		return err
	}
	ctx := steer.With(d.call.Context(), &steer.Plan{Unqueued: true, OnCommit: d.agreeOnID, OnFetch: d.onFetch})
	begin := d.request.GetBegin()
	var results map[string]txclient.Result
	if begin.GetRerun() {
		results, err = client.TransactAcross(ctx, d.runAgain, readOptions(begin.GetLocal())...)
	} else {
		results, err = d.runOnce(ctx, client, readOptions(begin.GetLocal()))
	}
	if err == nil {
		err = d.reply(&pb.TransactResponse{State: pb.TransactResponse_COMMITTED, Commit: d.commitOf(results)})
		if err != nil {
			return err // with the commit still in doubt
		}
	}
	if errors.Is(err, txclient.ErrUnknownOutcome) {
		return err
	}
	d.call.Committing("")
	if errors.Is(err, errRolledBack) {
		return d.reply(&pb.TransactResponse{State: pb.TransactResponse_ROLLED_BACK})
	}
	return err
}

func (d *dialogue) runOnce(ctx context.Context, client *txclient.Client, options []txclient.TxOption) (map[string]txclient.Result, error) {
	txs, err := client.BeginAcross(ctx, options...)
	if err != nil {
		return nil, err
	}
	defer txs.Rollback()
	if err := d.converse(txs); err != nil {
		return nil, err
	}
	return txs.Commit(ctx)
}

// runAgain is the function that txclient reruns. The client hears of each rerun.
func (d *dialogue) runAgain(txs *txclient.Across) error {
	if d.txs != nil {
		d.start(txs)
		d.results = nil
		if err := d.exchange(&pb.TransactResponse{State: pb.TransactResponse_RERUN}); err != nil {
			return err
		}
	}
	return d.converse(txs)
}

// converse answers requests until one asks for the end of the run.
func (d *dialogue) converse(txs *txclient.Across) (err error) {
	d.start(txs)
	d.nonce = newNonce()
	d.told = txlog.Share{}
	for {
		if d.results, err = d.do(d.request.GetOperations()); err != nil {
			return err
		}
		switch end := d.request.GetEnd(); end {
		case pb.TransactRequest_COMMIT:
			return nil
		case pb.TransactRequest_ROLLBACK:
			return errRolledBack
		case pb.TransactRequest_CONTINUE:
		default:
			return fault.Invalid("this release does not know end %d", end)
		}
		if err := d.exchange(&pb.TransactResponse{Id: d.likelyID()}); err != nil {
			return err
		}
	}
}

// reply answers the request, with its results.
func (d *dialogue) reply(response *pb.TransactResponse) error {
	defer d.replySent()
	response.Results = d.results
	d.results = nil
	return d.stream.Send(response)
}

// exchange answers the request, and waits for the next of the same transaction.
func (d *dialogue) exchange(response *pb.TransactResponse) error {
	if err := d.reply(response); err != nil {
		return err
	}
	next, err := d.stream.Receive()
	switch {
	case errors.Is(err, io.EOF):
		return fault.Invalid("the stream ended within a transaction, which is rolled back")
	case err != nil:
		return err
	case next.GetBegin() != nil:
		return fault.Invalid(`"begin" belongs only in a transaction's first request`)
	}
	d.request = next
	return nil
}

// likelyID returns an id that the commit will probably have, if that is news. It is in a group
// that the user may write, since Outcome needs that.
func (d *dialogue) likelyID() *pb.TransactionId {
	for group, u := range d.groups {
		if d.told.Group != "" && group != string(d.told.Group) || !u.needs.Read || !d.user.Record.MayWrite(group) {
			continue
		}
		if at := txlog.Position(d.txs.Group(group).Position()); at != d.told.Begin {
			d.told = txlog.Share{Group: txlog.Group(group), Begin: at}
			return d.idIn(d.told)
		}
	}
	return nil
}

func (d *dialogue) idIn(share txlog.Share) *pb.TransactionId {
	return &pb.TransactionId{Group: string(share.Group), Id: txlog.ID{Begin: share.Begin, Nonce: d.nonce}.Text(share.Group)}
}

// agreeOnID lets the commit go once the client has shown that it knows one of its ids.
func (d *dialogue) agreeOnID(groups txlog.Manifest) (txlog.Nonce, error) {
	if !d.clientKnows(groups) {
		d.told = groups[slices.IndexFunc(groups, func(s txlog.Share) bool { return s.Writes })]
		if err := d.exchange(&pb.TransactResponse{State: pb.TransactResponse_READY, Id: d.idIn(d.told)}); err != nil {
			return d.nonce, err
		}
		switch end := d.request.GetEnd(); {
		case len(d.request.GetOperations()) > 0:
			return d.nonce, fault.Invalid("a transaction takes no operations after READY")
		case end == pb.TransactRequest_ROLLBACK:
			return d.nonce, errRolledBack
		case end != pb.TransactRequest_COMMIT || !d.clientKnows(groups):
			return d.nonce, fault.Invalid("after READY, send COMMIT with the id that came with it, or ROLLBACK")
		}
	}
	return d.nonce, d.clearToSend(txclient.ID(d.request.GetId().GetId()))
}

// clientKnows reports whether the request has the id that was told, and that is the commit's.
func (d *dialogue) clientKnows(groups txlog.Manifest) bool {
	if !slices.ContainsFunc(groups, func(s txlog.Share) bool { return s.Group == d.told.Group && s.Begin == d.told.Begin }) {
		return false
	}
	told, known := d.idIn(d.told), d.request.GetId()
	return known.GetGroup() == told.GetGroup() && known.GetId() == told.GetId()
}

func (d *dialogue) commitOf(results map[string]txclient.Result) *pb.Commit {
	if len(results) == 1 {
		for group, result := range results {
			return describe(d.user, group, result, d.counters(group))
		}
	}
	if result := results[string(d.told.Group)]; result.ID != "" {
		return describe(d.user, string(d.told.Group), result, nil)
	}
	return new(pb.Commit)
}
