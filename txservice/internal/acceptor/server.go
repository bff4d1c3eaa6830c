package acceptor

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// maxEntry bounds a value: one transaction of the largest size, and a header.
const maxEntry = txlog.MaxTx + 64<<10

// Learner is the service's own view of the log, which hears every proposal.
type Learner interface {
	Tip() txlog.Chain
	Decided() txlog.Position
	AwaitDecided(ctx context.Context, p txlog.Position) error
	AwaitApplied(ctx context.Context, p txlog.Position) error
	HearProposal(req *wire.Accept, decoded *txlog.Entry)
	// ValueAt returns the value with a hash, if it is in memory at that position.
	ValueAt(p txlog.Position, hash txlog.Hash) (txlog.Value, bool)
	// LeadsAs reports whether the service's present term has this lead.
	LeadsAs(paxos.Lead) bool
}

// RecentLog is the end of the decided log.
type RecentLog interface {
	// Recent returns entries from a position on, if they are in memory.
	Recent(from txlog.Position, maxBytes int) []txlog.Logged
}

// Catcher brings the log up to the other sites'.
type Catcher interface {
	// StartCatchUp starts to catch up with a position that is decided elsewhere.
	StartCatchUp(txlog.Position)
}

// Server answers the requests to an acceptor. It adds what the service has in
// memory, which often saves the proposer a round trip.
type Server struct {
	Acceptor *Acceptor
	Learner  Learner
	Log      RecentLog
	Catcher  Catcher
}

// rule is what a request does to the acceptor of a voter.
type rule func(*paxos.Acceptor, txlog.Voter) paxos.Answer

// Prepare answers a request for a promise.
func (s *Server) Prepare(ctx context.Context, req *wire.Prepare, reply *wire.Reply) error {
	err := s.answer(ctx, req.Position, txlog.Value{}, reply, func(a *paxos.Acceptor, self txlog.Voter) paxos.Answer {
		if req.Position == 0 {
			return a.PrepareAll(self, req.Epoch, req.Lead, req.Alone)
		}
		return a.Prepare(self, req.Epoch, req.Position, req.Lead.Ballot)
	})
	if err == nil && req.Position != 0 && s.screens(req.Supports) {
		err = s.screenVotes(ctx, reply)
	}
	if err != nil {
		return err
	}
	room := wire.InlineBytes
	if req.Position == 0 {
		room *= 16
	}
	for _, vote := range reply.Answer.Votes {
		if value, ok := s.Learner.ValueAt(vote.Position, vote.Hash); ok && vote.Size <= room {
			reply.Values = append(reply.Values, value)
			room -= vote.Size
		}
	}
	return nil
}

// Accept answers a request for a vote, or takes in a leader's notice.
func (s *Server) Accept(ctx context.Context, req *wire.Accept, reply *wire.Reply) error {
	if size := len(req.Value.Bytes); !req.Notice() && (size == 0 || size > maxEntry) {
		return wire.Errorf(wire.Invalid, "a value of %d bytes is no entry", size)
	}
	entry, err := s.checkProposal(req)
	if err != nil {
		return wire.Errorf(wire.Invalid, "malformed entry: %v", err)
	}
	if entry != nil && req.Lead.Site == "" && s.screens(req.Supports) {
		if err := s.screenProposal(ctx, req.Position, entry); err != nil {
			return err
		}
	}
	s.Learner.HearProposal(req, entry)
	if req.Notice() {
		return nil
	}
	vote := paxos.VoteFor(req.Position, req.Lead.Ballot, req.Value)
	return s.answer(ctx, req.Position, req.Value, reply, func(a *paxos.Acceptor, self txlog.Voter) paxos.Answer {
		return a.Accept(self, req.Epoch, vote)
	})
}

// checkProposal returns the entry that a vote is asked for, if it had to decode
// that. It trusts this service's own term, which has checked each transaction.
func (s *Server) checkProposal(req *wire.Accept) (*txlog.Entry, error) {
	if req.Notice() || req.Adopted || s.Learner.LeadsAs(req.Lead) {
		return nil, nil
	}
	entry := req.Value.Entry()
	return &entry, entry.Check(req.Position)
}

// answer gets the acceptor's answer about position p, or with p 0 about all.
func (s *Server) answer(ctx context.Context, p txlog.Position, value txlog.Value, reply *wire.Reply, apply rule) error {
	if err := s.Acceptor.options.Site.AwaitVetted(ctx); err != nil {
		return err
	}
	for {
		answer := new(paxos.Answer)
		run := func(a *paxos.Acceptor) { *answer = apply(a, s.Acceptor.options.Site.Voter()) }
		if tip := s.Learner.Decided(); p != 0 && p <= tip {
			*answer = paxos.Answer{Result: paxos.Decided, Floor: tip}
		} else if err := s.Acceptor.do(ctx, &step{value: value, run: run}); err != nil {
			return err
		}
		reply.Answer = answer
		switch {
		case answer.Result == paxos.Decided:
			reply.Entries = s.inlineEntries(p)
		case answer.Result == paxos.Full && s.awaitRoom(ctx, p, answer.Floor):
			continue
		}
		return nil
	}
}

func (s *Server) inlineEntries(from txlog.Position) []txlog.Logged {
	entries := s.Log.Recent(from, wire.InlineBytes)
	if len(entries) == 1 && len(entries[0].Value.Bytes) > wire.InlineBytes {
		return nil
	}
	return entries
}

// awaitRoom reports whether the floor can now rise far enough for a vote at p. A
// site that is only a little behind votes late rather than never.
func (s *Server) awaitRoom(ctx context.Context, p, floor txlog.Position) bool {
	// A proposer knows the log up to a window before its position.
	known := p - min(p, txlog.Window)
	s.Catcher.StartCatchUp(known)
	return p <= s.Learner.Decided()+2*txlog.Window && s.Learner.AwaitApplied(ctx, max(floor+1, known)) == nil
}

// Fetch returns a value that the site voted for, if it still has it.
func (s *Server) Fetch(ctx context.Context, req *wire.Fetch, reply *wire.Reply) error {
	if value, ok := s.Learner.ValueAt(req.Position, req.Hash); ok {
		reply.Values = []txlog.Value{value}
		return nil
	}
	value, err := s.Acceptor.loadValue(ctx, req.Position)
	if err == nil && value.Hash == req.Hash {
		reply.Values = []txlog.Value{value}
	}
	return err
}

// Standing reads the acceptor's part of the site's standing from the store.
// Another service of the site may have voted since this one last looked.
func (s *Server) Standing(ctx context.Context) (*wire.Standing, error) {
	if err := s.Acceptor.options.Site.AwaitVetted(ctx); err != nil {
		return nil, err
	}
	standing := &wire.Standing{Voter: s.Acceptor.options.Site.Voter()}
	err := s.Acceptor.do(ctx, &step{reading: true, run: func(a *paxos.Acceptor) {
		standing.Highest, standing.Floor = a.Highest(), a.Floor.Position
	}})
	if err != nil {
		return nil, err
	}
	return standing, nil
}
