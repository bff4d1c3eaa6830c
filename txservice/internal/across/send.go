package across

import (
	"context"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Commit sends all of a transaction's parts at once, and replies as soon as their
// verdicts settle it. The resolves follow in the background.
func (f *Finisher) Commit(ctx context.Context, req *wire.Across, reply *wire.Reply) error {
	if err := check(req); err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	t := f.poll(ctx, req.Manifest, func(i int) *wire.Request {
		return &wire.Request{Group: req.Manifest[i].Group, Commit: &wire.Commit{Tx: req.Part(i), Lost: req.Lost, Leaderless: req.Leaderless}}
	})
	if t.heldUp() {
		f.giveWay(ctx, req)
	}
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
	f.startResolving(ctx, t.endings(req.Nonce))
	return nil
}

// giveWay ends a transaction that was held up for a whole request. Its client may have given
// up, and the next would wait for its locks and claims until it gave up too, and so on.
//
// A client that is still there sends again, and is told the fate that the logs then show.
// The ledgers cannot tell it: a missing row may be the released proof of a commit.
func (f *Finisher) giveWay(ctx context.Context, req *wire.Across) {
	if t := f.settle(ctx, req.Nonce, req.Manifest); t.settled() {
		f.startResolving(ctx, t.endings(req.Nonce))
	}
}

// startResolving offers each resolve first, which needs no goroutine where this site leads.
// What fails is left to the groups' tenders.
func (f *Finisher) startResolving(ctx context.Context, endings []ending) {
	endings = slices.DeleteFunc(endings, func(e ending) bool {
		// An abort may be for a group that is slow to open.
		if !e.resolve.Commits() {
			return false
		}
		reply, err := f.Groups(ctx, &wire.Request{Group: e.group, Offer: e.resolve})
		return err == nil && !reply.Waiting
	})
	if len(endings) > 0 {
		f.Scope.Go(func() { _ = f.resolveAll(endings) })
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
