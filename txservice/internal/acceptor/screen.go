package acceptor

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// A paxos or paxos-cp client of the first release proposes for itself, and skips the
// fields that it does not know. It would write past a lock or a drop, and would combine
// its transaction with what is left of a part or an increment. The acceptors stop both.
// To the proposer, a refusal is as good as a lost message.

// screens reports whether a proposer for one position is too old for what the log may hold.
func (s *Server) screens(supports wire.Level) bool {
	return supports < wire.LockLevel && s.Acceptor.options.Site.LevelRecord().Needs() >= wire.LockLevel
}

func tooOldFor(what string) error {
	return wire.Errorf(wire.Invalid, "this client's release cannot propose %s: try again, use the protocol leader, or upgrade it", what)
}

// screenVotes refuses to show a vote for anything but plain transactions.
func (s *Server) screenVotes(ctx context.Context, reply *wire.Reply) error {
	for _, vote := range reply.Answer.Votes {
		var fetched wire.Reply
		if err := s.Fetch(ctx, &wire.Fetch{Position: vote.Position, Hash: vote.Hash}, &fetched); err != nil {
			return err
		}
		if len(fetched.Values) == 0 || !new(fetched.Values[0].Entry()).Plain() {
			return tooOldFor("beside a transaction across groups, a claim or an increment")
		}
	}
	return nil
}

// screenProposal refuses an entry that its proposer could not check against the log.
func (s *Server) screenProposal(ctx context.Context, p txlog.Position, entry *txlog.Entry) error {
	s.Catcher.StartCatchUp(p - 1)
	if err := s.Learner.AwaitDecided(ctx, p-1); err != nil {
		return err
	}
	tip := s.Learner.Tip()
	if tip.Position >= p {
		// The answer is that the position is decided.
		return nil
	}
	for i := range entry.Txs {
		switch {
		case tip.Ledger.Locks > 0:
			return tooOldFor("while the group has locks")
		case entry.Txs[i].ID.Begin < tip.DroppedAt:
			return wire.Errorf(wire.Invalid, "the group was dropped after the transaction began")
		}
	}
	return nil
}
