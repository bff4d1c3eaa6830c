package txservice

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// maxEntry bounds a value: one transaction of the largest size, and a header.
const maxEntry = txlog.MaxTx + 64<<10

func (g *group) prepare(ctx context.Context, req *wire.Prepare, reply *wire.Reply) error {
	err := g.ask(ctx, req.Position, txlog.Value{}, reply, func(a *paxos.Acceptor, self txlog.Voter) paxos.Answer {
		if req.Position == 0 {
			return a.PrepareAll(self, req.Epoch, req.Lead, req.Alone)
		}
		return a.Prepare(self, req.Epoch, req.Position, req.Lead.Ballot)
	})
	if err != nil {
		return err
	}
	room := wire.InlineBytes
	if req.Position == 0 {
		room *= 16
	}
	for _, vote := range reply.Answer.Votes {
		if value, ok := g.recall(vote.Position, vote.Hash); ok && vote.Size <= room {
			reply.Values, room = append(reply.Values, value), room-vote.Size
		}
	}
	return nil
}

func (g *group) accept(ctx context.Context, req *wire.Accept, reply *wire.Reply) error {
	if size := len(req.Value.Bytes); !req.Notice() && (size == 0 || size > maxEntry) {
		return wire.Errorf(wire.Invalid, "a value of %d bytes is no entry", size)
	}
	entry, err := g.checkProposal(req)
	if err != nil {
		return wire.Errorf(wire.Invalid, "malformed entry: %v", err)
	}
	g.hearProposal(req, entry)
	if req.Notice() {
		return nil
	}
	vote := paxos.VoteFor(req.Position, req.Lead.Ballot, req.Value)
	return g.ask(ctx, req.Position, req.Value, reply, func(a *paxos.Acceptor, self txlog.Voter) paxos.Answer {
		return a.Accept(self, req.Epoch, vote)
	})
}

// checkProposal returns the entry that a vote is asked for, if it had to decode
// that. It trusts this service's own term, which has checked each transaction.
func (g *group) checkProposal(req *wire.Accept) (*txlog.Entry, error) {
	if req.Notice() || req.Adopted || g.leadsAs(req.Lead) {
		return nil, nil
	}
	entry := req.Value.Entry()
	return &entry, entry.Check(req.Position)
}

// ask gets the acceptor's answer about position p, or with p 0 about all.
func (g *group) ask(ctx context.Context, p txlog.Position, value txlog.Value, reply *wire.Reply, rule func(*paxos.Acceptor, txlog.Voter) paxos.Answer) error {
	if err := g.svc.awaitVetted(ctx); err != nil {
		return err
	}
	for {
		answer := new(paxos.Answer)
		if tip := g.chain().Position; p != 0 && p <= tip {
			*answer = paxos.Answer{Result: paxos.Decided, Floor: tip}
		} else if err := g.acceptor.do(ctx, &step{value: value, run: func(a *paxos.Acceptor) { *answer = rule(a, g.svc.site.voter()) }}); err != nil {
			return err
		}
		reply.Answer = answer
		switch answer.Result {
		case paxos.Decided:
			reply.Entries = g.recentEntries(p, wire.InlineBytes)
			if len(reply.Entries) == 1 && len(reply.Entries[0].Value.Bytes) > wire.InlineBytes {
				reply.Entries = nil
			}
		case paxos.Full:
			// A proposer knows the log up to a window before its position.
			g.want(p - min(p, txlog.Window))
			// A site that is only a little behind votes late rather than never.
			if p <= g.chain().Position+2*txlog.Window && g.awaitApplied(ctx, max(answer.Floor+1, p-min(p, txlog.Window))) == nil {
				continue
			}
		}
		return nil
	}
}

func (s *Service) awaitVetted(ctx context.Context) error {
	if isClosed(s.site.vetted) {
		return nil
	}
	select {
	case <-s.site.vetted:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// fetch returns a value that the site voted for, if it still has it.
func (g *group) fetch(ctx context.Context, req *wire.Fetch, reply *wire.Reply) error {
	if value, ok := g.recall(req.Position, req.Hash); ok {
		reply.Values = []txlog.Value{value}
		return nil
	}
	b, err := g.svc.store.LoadSlot(ctx, g.acceptor.key, slotOf(req.Position))
	if value := txlog.NewValue(b); err == nil && value.Hash == req.Hash {
		reply.Values = []txlog.Value{value}
	}
	return err
}

// progress reads the site's standing from the store. Another service of the
// site may have voted since this one last looked.
func (g *group) progress(ctx context.Context, req *wire.Progress, reply *wire.Reply) error {
	if err := g.svc.awaitVetted(ctx); err != nil {
		return err
	}
	standing := &wire.Standing{Voter: g.svc.site.voter()}
	err := g.acceptor.do(ctx, &step{reading: true, run: func(a *paxos.Acceptor) {
		standing.Highest, standing.Floor = a.Highest(), a.Floor.Position
	}})
	if err != nil {
		return err
	}
	if req.Want > standing.Floor {
		g.want(req.Want)
		g.acceptor.flush()
	}
	standing.Decided, standing.Collected = g.chain().Position, g.bounds.Load().Collected
	standing.Leader = g.activeLeader()
	if reply.Standing = standing; req.Chain {
		applied := g.appliedChain()
		reply.Chain = &applied
	}
	return nil
}
