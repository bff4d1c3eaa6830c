package txclient

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/proposer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// viaPaxos is the paper's commit protocol, which the client drives. Basic Paxos
// is Paxos-CP with no combination and no promotions.
type viaPaxos struct {
	combine       bool
	maxPromotions int // negative for no cap
	announcing    peers.Pending
}

// errHandOver ends the client's own proposing, and leaves the transaction to a service.
var errHandOver = errors.New("a service must propose")

func (*viaPaxos) leaderless() bool { return true }

// drain lets the last decisions reach the sites, which would otherwise have to
// finish those positions for themselves.
func (v *viaPaxos) drain(limit time.Duration) { v.announcing.Wait(limit) }

func (v *viaPaxos) commit(ctx context.Context, s *submission) (txlog.Verdict, error) {
	if s.chain == nil || !s.tx.Plain() {
		return s.viaService(ctx)
	}
	verdict, err := v.compete(ctx, s)
	if errors.Is(err, errHandOver) {
		return s.viaService(ctx)
	}
	if c := s.client; err == nil && verdict.Fate != txlog.Committed || errors.Is(err, ErrConflict) {
		c.peers.Send(c.life, []string{c.peers.Home()}, &wire.Request{Aborted: true}, func(peers.Result) {})
	}
	return verdict, err
}

func (v *viaPaxos) compete(ctx context.Context, s *submission) (txlog.Verdict, error) {
	chain, err := s.start(ctx)
	if err != nil {
		return txlog.Verdict{}, err
	}
	c, validator := s.client, txlog.NewValidator(s.tx)
	p := proposer.Proposer{
		Peers: c.peers, Health: c.router.Health(), Life: c.life, Announcements: &v.announcing,
		Group: s.group, Tx: s.tx, Combine: v.combine,
	}
	pause, start := c.retryPause(), time.Now()
	for {
		// Only a service has the ledger. And a client never catches up with a busy leader,
		// whose entries name no granter.
		outrun := s.promotions > 0 && chain.Granter == txlog.Voter{} && time.Since(start) > c.peers.Timeout()/4
		if chain.Ledger.Locks > 0 || outrun {
			return txlog.Verdict{}, errHandOver
		}
		chosen, err := p.Decide(ctx, chain)
		if err != nil {
			err = c.checkReplaced(ctx, err)
			if !p.Sent {
				return txlog.Verdict{}, classify(c.withAdvice(err))
			}
			if err := c.pauseOrGiveUp(ctx, &pause, err); err != nil {
				return txlog.Verdict{}, err
			}
		}
		c.noteSeen(s.group, chain.Position+txlog.Position(len(chosen)))
		for _, value := range chosen {
			var record *txlog.Record
			chain, record = chain.Append(value)
			if verdict := validator.See(record); verdict.Fate != txlog.Open {
				return verdict, nil
			}
			// Others adopt or combine a transaction only at a position where its
			// client proposed it, and all of those have gone to other entries.
			p.Sent = false
			if s.promotions == v.maxPromotions {
				return txlog.Verdict{}, fmt.Errorf("%w: position %d went to another transaction", ErrConflict, record.Position)
			}
			mark.Promotion.Hit()
			s.promotions++
		}
	}
}

// start returns the chain that the transaction read at. If the group was new then, that
// has no members to propose to, so start creates the group.
func (s *submission) start(ctx context.Context) (txlog.Chain, error) {
	if s.chain.Members.Epoch != 0 {
		return *s.chain, nil
	}
	reply, err := s.client.ask(ctx, &wire.Request{Group: s.group, Begin: &wire.Begin{Genesis: true}})
	switch {
	case err != nil:
		return txlog.Chain{}, err
	case reply.Chain.Position != 0:
		// A service of the first release gives its tip.
		return txlog.Chain{}, fmt.Errorf("%w: position 1 went to another transaction", ErrConflict)
	}
	return *reply.Chain, nil
}

// checkReplaced returns [ErrReplaced] if that is why a round failed, and else err.
// A proposer goes past the router, which would otherwise never notice.
func (c *Client) checkReplaced(ctx context.Context, err error) error {
	if _, why := c.router.Do(ctx, &wire.Request{Hello: &wire.Hello{}}); errors.Is(why, ErrReplaced) {
		return why
	}
	return err
}
