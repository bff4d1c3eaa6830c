package methods

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/steer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// Get reads a row.
func (s *Transactions) Get(c *gate.Call, req *pb.GetRequest) (*pb.GetResponse, error) {
	batch := &pb.BatchRequest{Group: req.GetGroup(), Local: req.GetLocal(), Operations: []*pb.Operation{{Request: &pb.Operation_Get{Get: req}}}}
	req.Local = false
	done, err := s.Batch(c, batch)
	if err != nil {
		return nil, err
	}
	return done.GetResults()[0].GetGet(), nil
}

// Scan reads a page of rows.
func (s *Transactions) Scan(c *gate.Call, req *pb.ScanRequest) (*pb.ScanResponse, error) {
	batch := &pb.BatchRequest{Group: req.GetGroup(), Local: req.GetLocal(), Operations: []*pb.Operation{{Request: &pb.Operation_Scan{Scan: req}}}}
	req.Local = false
	done, err := s.Batch(c, batch)
	if err != nil {
		return nil, err
	}
	return done.GetResults()[0].GetScan(), nil
}

// Put sets cells.
func (s *Transactions) Put(c *gate.Call, req *pb.PutRequest) (*pb.PutResponse, error) {
	commit, err := s.write(c, req.GetGroup(), &req.Id, &pb.Operation{Request: &pb.Operation_Put{Put: req}})
	return &pb.PutResponse{Position: commit.GetPosition(), Id: commit.GetId()}, err
}

// Delete removes a row or cells.
func (s *Transactions) Delete(c *gate.Call, req *pb.DeleteRequest) (*pb.DeleteResponse, error) {
	commit, err := s.write(c, req.GetGroup(), &req.Id, &pb.Operation{Request: &pb.Operation_Delete{Delete: req}})
	return &pb.DeleteResponse{Position: commit.GetPosition(), Id: commit.GetId()}, err
}

// Add adds to an integer.
func (s *Transactions) Add(c *gate.Call, req *pb.AddRequest) (*pb.AddResponse, error) {
	commit, err := s.write(c, req.GetGroup(), &req.Id, &pb.Operation{Request: &pb.Operation_Add{Add: req}})
	reply := &pb.AddResponse{Position: commit.GetPosition(), Id: commit.GetId()}
	if sums := commit.GetSums(); len(sums) > 0 {
		reply.Sum = &sums[0].Value
	}
	return reply, err
}

// write runs one operation as a batch, to which it moves the request's id.
func (s *Transactions) write(c *gate.Call, group string, id *string, op *pb.Operation) (*pb.Commit, error) {
	batch := &pb.BatchRequest{Group: group, Id: *id, Operations: []*pb.Operation{op}}
	*id = ""
	done, err := s.Batch(c, batch)
	return done.GetCommit(), err
}

// Batch runs operations in order.
func (s *Transactions) Batch(c *gate.Call, req *pb.BatchRequest) (reply *pb.BatchResponse, err error) {
	reply = new(pb.BatchResponse)
	one := single{group: req.GetGroup(), id: req.GetId(), local: req.GetLocal(), possible: req.GetOperations()}
	reply.Commit, err = s.runSingle(c, one, func(r *run) (err error) {
		reply.Results, err = r.do(req.GetOperations())
		return err
	})
	return reply, err
}

// Change runs one of two lists of operations.
func (s *Transactions) Change(c *gate.Call, req *pb.ChangeRequest) (reply *pb.ChangeResponse, err error) {
	reads, err := readsFor(req.GetConditions())
	if err != nil {
		return nil, err
	}
	reply = new(pb.ChangeResponse)
	one := single{group: req.GetGroup(), id: req.GetId(), possible: slices.Concat(reads, req.GetThen(), req.GetOtherwise())}
	reply.Commit, err = s.runSingle(c, one, func(r *run) error {
		stored, err := r.do(reads)
		if err != nil {
			return err
		}
		reply.Held = true
		for i, condition := range req.GetConditions() {
			reply.Held = reply.Held && holds(condition, stored[i].GetGet().GetCells())
		}
		branch := req.GetOtherwise()
		if reply.Held {
			branch = req.GetThen()
		}
		reply.Results, err = r.do(branch)
		return err
	})
	return reply, err
}

func readsFor(conditions []*pb.Condition) ([]*pb.Operation, error) {
	reads := make([]*pb.Operation, len(conditions))
	for i, c := range conditions {
		if _, known := pb.Condition_Comparison_name[int32(c.GetComparison())]; !known {
			return nil, fault.Invalid("this release does not know comparison %d", c.GetComparison())
		}
		if c.GetComparison() >= pb.Condition_ABSENT && len(c.GetValue()) > 0 {
			return nil, fault.Invalid("the comparison %v takes no value", c.GetComparison())
		}
		reads[i] = &pb.Operation{Request: &pb.Operation_Get{Get: &pb.GetRequest{Key: c.GetKey(), Attrs: [][]byte{c.GetAttr()}}}}
	}
	return reads, nil
}

// holds tests a condition on its cell, or on none.
func holds(c *pb.Condition, stored []*pb.Cell) bool {
	if len(stored) == 0 {
		return c.GetComparison() == pb.Condition_ABSENT
	}
	switch order := bytes.Compare(stored[0].GetValue(), c.GetValue()); c.GetComparison() {
	case pb.Condition_EQUAL:
		return order == 0
	case pb.Condition_NOT_EQUAL:
		return order != 0
	case pb.Condition_LESS:
		return order < 0
	case pb.Condition_LESS_OR_EQUAL:
		return order <= 0
	case pb.Condition_GREATER:
		return order > 0
	case pb.Condition_GREATER_OR_EQUAL:
		return order >= 0
	}
	return c.GetComparison() == pb.Condition_PRESENT
}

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
