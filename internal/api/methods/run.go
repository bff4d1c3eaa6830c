package methods

import (
	"errors"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	// maxAsked bounds all the operations of a run, even one that only reads.
	maxAsked = 4 * txlog.MaxTx
	// maxReply bounds the cells of one reply, and a row that is being read.
	maxReply = 32 << 20
)

// run does the operations of one run of a transaction. A rerun starts it again.
type run struct {
	call *gate.Call
	// only is the group of a single call.
	only string

	txs    *txclient.Across
	groups map[string]*use
	// asked and replied are what it holds of the call's memory.
	asked, replied int64
	// fetched is what was read since the last whole row.
	fetched int
}

// use is what a run has done in one group.
type use struct {
	needs    gate.Rights
	version  *registry.Version
	counters []txlog.Cell
}

func (r *run) start(txs *txclient.Across) {
	r.release()
	r.call.Committing("")
	r.txs = txs
	r.groups = map[string]*use{}
}

// release gives up all the memory that the run holds.
func (r *run) release() {
	r.replySent()
	r.call.Release(r.asked)
	r.asked = 0
}

func (r *run) replySent() {
	r.call.Release(r.replied)
	r.replied = 0
}

func (r *run) holdRequest(bytes int64) error {
	if r.asked+bytes > maxAsked {
		return fault.New(pb.Reason_TOO_LARGE, "the transaction's operations come to over %d MiB", maxAsked>>20)
	}
	err := r.call.Hold(bytes)
	if err == nil {
		r.asked += bytes
	}
	return err
}

func (r *run) holdReply(bytes int64) error {
	if r.replied+bytes > maxReply {
		return fault.New(pb.Reason_TOO_LARGE, "the reply would have over %d MiB: read less at a time", maxReply>>20)
	}
	err := r.call.Hold(bytes)
	if err == nil {
		r.replied += bytes
	}
	return err
}

// onFetch stops the read of a row that could fill the service's memory.
func (r *run) onFetch(bytes int) error {
	if r.fetched += bytes; r.fetched > maxReply {
		return fault.New(pb.Reason_TOO_LARGE, "a row has over %d MiB: get its attributes by name, a few at a time", maxReply>>20)
	}
	return nil
}

// do runs operations in order.
func (r *run) do(ops []*pb.Operation) ([]*pb.OperationResult, error) {
	results := make([]*pb.OperationResult, len(ops))
	for i, op := range ops {
		in, err := r.admit(op)
		if err != nil {
			return nil, err
		}
		results[i] = new(pb.OperationResult)
		if err := r.apply(op, in, results[i]); err != nil {
			return nil, err
		}
	}
	return results, nil
}

// admit checks an operation, and returns its group.
func (r *run) admit(op *pb.Operation) (string, error) {
	// Operations on the run's own writes reach no service, which would notice this.
	if err := r.call.Context().Err(); err != nil {
		return "", err
	}
	t, err := targetOf(op, r.only)
	if err != nil {
		return "", err
	}
	if err := r.call.Require(t.group, t.needs); err != nil {
		return "", err
	}
	u := r.groups[t.group]
	if u == nil {
		u = new(use)
		r.groups[t.group] = u
	}
	u.needs = u.needs.With(t.needs)
	if op.TableVersion != nil {
		version := registry.Version(op.GetTableVersion())
		if err := r.call.RequireTable(t.group, version); err != nil {
			return "", err
		}
		if u.version == nil {
			u.version = &version
		}
	}
	return t.group, r.holdRequest(int64(proto.Size(op) + cellOverhead))
}

func (r *run) apply(op *pb.Operation, group string, result *pb.OperationResult) error {
	tx := r.txs.Group(group)
	r.fetched = 0
	switch req := op.GetRequest().(type) {
	case *pb.Operation_Get:
		got, err := r.get(tx, req.Get)
		result.Response = &pb.OperationResult_Get{Get: got}
		return err
	case *pb.Operation_Scan:
		page, err := r.scan(tx, req.Scan)
		result.Response = &pb.OperationResult_Scan{Scan: page}
		return err
	case *pb.Operation_Put:
		return put(tx, req.Put)
	case *pb.Operation_Delete:
		return remove(tx, req.Delete)
	}
	req := op.GetAdd()
	cell := txlog.Cell{Key: string(req.GetKey()), Attr: string(req.GetAttr())}
	r.groups[group].counters = append(r.groups[group].counters, cell)
	if req.Min != nil {
		return tx.AddAtLeast(cell.Key, cell.Attr, req.GetDelta(), req.GetMin())
	}
	return tx.Add(cell.Key, cell.Attr, req.GetDelta())
}

func (r *run) get(tx *txclient.Tx, req *pb.GetRequest) (*pb.GetResponse, error) {
	picked := choiceOf(req)
	row, err := tx.GetRow(string(req.GetKey()), picked.toRead()...)
	if err != nil && !errors.Is(err, txclient.ErrNotFound) {
		return nil, err
	}
	cells, size := picked.cells(row)
	return &pb.GetResponse{Cells: cells}, r.holdReply(size)
}

func put(tx *txclient.Tx, req *pb.PutRequest) error {
	key := string(req.GetKey())
	for _, cell := range req.GetCells() {
		if err := tx.Put(key, string(cell.GetAttr()), cell.GetValue()); err != nil {
			return err
		}
	}
	return nil
}

func remove(tx *txclient.Tx, req *pb.DeleteRequest) error {
	key, picked := string(req.GetKey()), choiceOf(req)
	if picked.all() {
		return tx.DeleteRow(key)
	}
	attrs := picked.attrs
	if len(picked.prefixes) > 0 {
		row, err := tx.GetRow(key)
		if err != nil && !errors.Is(err, txclient.ErrNotFound) {
			return err
		}
		attrs = slices.DeleteFunc(slices.Collect(maps.Keys(row.Attrs)), func(attr string) bool { return !picked.picks(attr) })
	}
	for _, attr := range attrs {
		if err := tx.Delete(key, attr); err != nil {
			return err
		}
	}
	return nil
}

// clearToSend is the last check before a commit is sent. Its positions are fixed by now, so a
// table that passes cannot have been dropped before them.
func (r *run) clearToSend(id txclient.ID) error {
	for group, u := range r.groups {
		if err := r.call.Require(group, u.needs); err != nil {
			return err
		}
		if u.version == nil {
			continue
		}
		if err := r.call.RequireTable(group, *u.version); err != nil {
			return err
		}
	}
	r.call.Committing(id)
	return nil
}

// counters returns the cells that the run added to in a group.
func (r *run) counters(group string) []txlog.Cell {
	if u := r.groups[group]; u != nil {
		return u.counters
	}
	return nil
}

// describe returns a commit as a user may see it.
func describe(user gate.User, group string, result txclient.Result, counters []txlog.Cell) *pb.Commit {
	commit := &pb.Commit{Position: uint64(result.Position), Id: string(result.ID)}
	if !user.Record.MayRead(group) {
		return commit
	}
	for _, cell := range slices.Compact(slices.SortedFunc(slices.Values(counters), txlog.Cell.Compare)) {
		if sum, known := result.Sum(cell.Key, cell.Attr); known {
			commit.Sums = append(commit.Sums, &pb.Sum{Key: []byte(cell.Key), Attr: []byte(cell.Attr), Value: sum})
		}
	}
	return commit
}
