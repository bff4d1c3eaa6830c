package methods

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

func newNonce() (nonce txlog.Nonce) {
	rand.Read(nonce[:])
	return nonce
}

// marked ends a nonce in a hash of its start, as only those from NewId do. A single call under
// the id of a transaction across groups could pass for that one's part.
func marked(nonce txlog.Nonce) txlog.Nonce {
	const random = 11
	hash := sha256.Sum256(nonce[:random])
	copy(nonce[random:], hash[:])
	return nonce
}

func parseGivenID(group, text string) (*txlog.ID, error) {
	id, err := txlog.ParseID(txlog.Group(group), text)
	switch {
	case err != nil:
		return nil, fault.Invalid("%v", err)
	case id.Nonce != marked(id.Nonce):
		return nil, fault.Invalid("transaction id %q did not come from NewId", text)
	}
	return &id, nil
}

// NewID gives an id for a single call. It asks no other site.
func (s *Transactions) NewID(c *gate.Call, req *pb.NewIdRequest) (*pb.NewIdResponse, error) {
	if err := c.Require(req.GetGroup(), gate.ToWrite); err != nil {
		return nil, err
	}
	tx, err := s.Client.Begin(c.Context(), req.GetGroup(), txclient.LocalRead())
	if err != nil {
		return nil, err
	}
	defer tx.Rollback()
	id := txlog.ID{Begin: txlog.Position(tx.Position()), Nonce: marked(newNonce())}
	return &pb.NewIdResponse{Id: id.Text(txlog.Group(req.GetGroup()))}, nil
}

// Outcome settles a transaction. It may log a fence, and so needs the right to write.
func (s *Transactions) Outcome(c *gate.Call, req *pb.OutcomeRequest) (*pb.OutcomeResponse, error) {
	if err := c.Require(req.GetGroup(), gate.ToWrite); err != nil {
		return nil, err
	}
	if n := len(req.GetCounters()); n > txlog.MaxAdds {
		return nil, fault.New(pb.Reason_TOO_LARGE, "the call names %d counters and the limit is %d", n, txlog.MaxAdds)
	}
	user, err := c.User()
	if err != nil {
		return nil, err
	}
	result, committed, err := s.outcome(c, req.GetGroup(), req.GetId())
	if !committed {
		return new(pb.OutcomeResponse), err
	}
	counters := make([]txlog.Cell, len(req.GetCounters()))
	for i, counter := range req.GetCounters() {
		counters[i] = txlog.Cell{Key: string(counter.GetKey()), Attr: string(counter.GetAttr())}
	}
	return &pb.OutcomeResponse{Committed: true, Commit: describe(user, req.GetGroup(), result, counters)}, nil
}

// outcome gives no error for an abort, whose reason may tell of values and of other groups.
func (s *Transactions) outcome(c *gate.Call, group, id string) (_ txclient.Result, committed bool, _ error) {
	result, err := s.Client.Outcome(c.Context(), group, txclient.ID(id))
	switch {
	case errors.Is(err, txclient.ErrUnknownOutcome):
	case errors.Is(err, txclient.ErrConflict), errors.Is(err, txclient.ErrRefused), errors.Is(err, txclient.ErrTooOld):
		return result, false, nil
	}
	return result, err == nil, err
}
