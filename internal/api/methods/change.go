package methods

import (
	"bytes"
	"slices"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
)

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
