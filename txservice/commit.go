package txservice

import (
	"context"
	"errors"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/proposer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// errNotLeader ends a forwarded commit at a service that knows of a later leader.
var errNotLeader = errors.New("not the leader")

func (g *group) serveCommit(ctx context.Context, from string, req *wire.Commit, reply *wire.Reply) (err error) {
	if err := req.Tx.Check(); err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	reply.Verdict, err = g.commit(ctx, req)
	switch {
	case errors.Is(err, errNotLeader):
		lead := g.knownLead()
		reply.Lead = &lead
		return nil
	case err != nil:
		return err
	case !req.Forwarded:
		from = g.svc.self.Site
		if reply.Verdict.Fate != txlog.Committed {
			g.svc.counters.aborts.Add(1)
		}
	}
	reply.Handover = len(req.Tx.Writes) > 0 && g.countOrigin(from)
	return nil
}

// commit gets a transaction to the leader, which may be this service, and
// returns its fate. That is only ever read from the decided log: the leader's
// own checks merely say which position to wait for.
func (g *group) commit(ctx context.Context, req *wire.Commit) (txlog.Verdict, error) {
	w := txlog.NewValidator(&req.Tx)
	w.Through = max(w.Through, req.Through)
	pause := peers.Backoff{Bound: 10 * time.Millisecond, Max: g.svc.timeout / 8}
	for {
		if verdict, err := g.judge(ctx, &w); err != nil || verdict.Fate != txlog.Open {
			return verdict, err
		}
		var err error
		switch next := g.route(&w, req); {
		case next.err != nil:
			return txlog.Verdict{}, next.err
		case next.term != nil:
			_, err = g.await(ctx, &g.tip, &g.decisions, next.position, next.term.ended)
		case next.campaign != nil:
			if failure := next.campaign.wait(ctx); errors.Is(failure, errLeaderAlive) || failure != nil && pause.Wait(ctx) != nil {
				err = failure
			}
		default:
			var verdict txlog.Verdict
			if verdict, err = g.forward(ctx, next.lead, &w); verdict.Fate != txlog.Open {
				return verdict, nil
			}
		}
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return txlog.Verdict{}, err
		}
	}
}

// hasLeader reports whether the service's own entries should go through a leader.
// It does not bring one in for them, since a range promise ends the fast path.
func (g *group) hasLeader() bool { return g.knownLead().Site != "" || g.svc.alone(g.chain().Members) }

// lead commits a transaction of the service's own through a leader, and waits
// until the tip shows its fate, whichever that is.
func (tx *ownTx) lead(ctx context.Context) error {
	verdict, err := tx.g.commit(ctx, &wire.Commit{Tx: tx.Tx})
	if err != nil {
		return internally(err)
	}
	return tx.g.obtain(ctx, verdict.Position)
}

// submit is like lead, by whichever protocol suits the group.
func (tx *ownTx) submit(ctx context.Context) error {
	g, w := tx.g, txlog.NewValidator(&tx.Tx)
	for !g.hasLeader() {
		verdict, err := g.judge(ctx, &w)
		if chain := g.chain(); err == nil && verdict.Fate == txlog.Open && chain.Position == w.Through {
			err = g.decide(ctx, chain, &tx.Tx)
		}
		if err != nil || verdict.Fate != txlog.Open {
			return internally(err)
		}
	}
	return tx.lead(ctx)
}

// decide runs Paxos for the position after a chain, as a client would.
func (g *group) decide(ctx context.Context, chain txlog.Chain, tx *txlog.Tx) error {
	s := g.svc
	p := proposer.Proposer{Peers: s.peers, Life: s.life, Announcements: &s.announcements, Group: g.name, Tx: tx}
	chosen, err := p.Decide(ctx, chain)
	for i := 0; err == nil && i < len(chosen); i++ {
		err = g.learn(ctx, chain.Position+1+txlog.Position(i), chosen[i])
	}
	return err
}

// outcome settles a transaction by its id. If the log leaves it open, a fence
// goes into the log, so whichever comes first is the answer for good.
func (g *group) outcome(ctx context.Context, id txlog.ID, reply *wire.Reply) error {
	w := txlog.NewValidator(&txlog.Tx{ID: id})
	for {
		verdict, err := g.judge(ctx, &w)
		switch {
		case err != nil:
			return err
		case id.Begin < g.chain().Horizon:
			return g.tooOld(id.Begin)
		case verdict.Fate != txlog.Open:
			reply.Verdict = verdict
			return nil
		}
		mark.Fence.Hit()
		fence := g.newTx()
		fence.Fence = &id
		if err := fence.submit(ctx); err != nil {
			return err
		}
	}
}
