package across

import (
	"context"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Sender commits clients' transactions across groups. It is safe for concurrent use.
type Sender struct{ Finisher *Finisher }

// Commit sends all of a transaction's parts at once, and replies as soon as their
// verdicts settle it. The resolves follow in the background.
func (s Sender) Commit(ctx context.Context, req *wire.Across, reply *wire.Reply) error {
	if err := check(req); err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	f := s.Finisher
	t := f.poll(ctx, req.Manifest, func(i int) *wire.Request {
		return &wire.Request{Group: req.Manifest[i].Group, Commit: &wire.Commit{Tx: req.Part(i), Lost: req.Lost, Leaderless: req.Leaderless}}
	})
	switch {
	case t.committed():
		reply.Verdict = txlog.Verdict{Fate: txlog.Committed}
		reply.Proof = t.proof()
	case t.settled():
		reply.Verdict = t.reason()
		reply.Group = t.shares[t.no].Group
	default:
		reply.Waiting = true
		return t.err
	}
	s.startResolving(ctx, t.resolves(req.Nonce))
	return nil
}

// startResolving offers each resolve first, which needs no goroutine where this site leads.
// What fails is left to the groups' tenders.
func (s Sender) startResolving(ctx context.Context, resolves []*wire.Request) {
	f := s.Finisher
	resolves = slices.DeleteFunc(resolves, func(req *wire.Request) bool {
		// An abort may be for a group that is slow to open.
		if !req.Resolve.Commits() {
			return false
		}
		reply, err := f.Groups(ctx, &wire.Request{Group: req.Group, Offer: req.Resolve})
		return err == nil && !reply.Waiting
	})
	if len(resolves) > 0 {
		f.Scope.Go(func() { _ = f.resolveAll(resolves) })
	}
}

// check refuses the whole transaction before any part of it takes a lock.
func check(req *wire.Across) error {
	if len(req.Work) != len(req.Manifest) {
		return errMismatch
	}
	for i := range req.Work {
		part := req.Part(i)
		if err := part.Check(); err != nil {
			return err
		}
	}
	return req.Manifest.Check()
}

var errMismatch = wire.Errorf(wire.Invalid, "a transaction's work does not match its list of groups")
