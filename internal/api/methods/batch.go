package methods

import (
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
)

// The calls on one row or range are batches of one operation.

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
