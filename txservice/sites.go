package txservice

import (
	"context"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// changeSites reads the record of the sites, and replaces it if asked to.
func (s *Service) changeSites(ctx context.Context, req *wire.ChangeSites, reply *wire.Reply) error {
	system := s.groups.system
	if req.Alone {
		s.goAlone(ctx, system)
	}
	if err := system.confirm(ctx); err != nil {
		return err
	}
	for {
		tx := system.newTx()
		sites, err := tx.sites(ctx)
		if err != nil {
			return err
		}
		if reply.Sites = &sites; req.To == nil || !follows(sites, *req.To) {
			return nil
		}
		if err := tx.put(ctx, sitesRow, req.To); err != nil {
			return err
		}
	}
}

// follows reports whether next may replace the record now: it starts the next
// epoch, or finishes this one.
func follows(now, next wire.Sites) bool {
	if next.Changing {
		return next.Members.Epoch == now.Members.Epoch+1 && len(next.Members.Members) > 0
	}
	return now.Changing && next.Members.Epoch == now.Members.Epoch && next.Members.SameVoters(now.Members)
}

// migrate moves one group to the recorded sites.
func (s *Service) migrate(ctx context.Context, name txlog.Group, req *wire.Migrate) error {
	if req.Alone {
		s.goAlone(ctx, s.groups.system)
	}
	sites, err := s.groups.system.newTx().sites(ctx)
	if err != nil {
		return err
	}
	if sites.Members.Epoch < req.Epoch {
		return fmt.Errorf("the site has not yet heard of epoch %d", req.Epoch)
	}
	s.peers.Meet(sites.Members)
	g, err := s.groups.get(ctx, name, false)
	if err != nil {
		return err
	}
	for g.chain().Members.Epoch < sites.Members.Epoch {
		if req.Alone {
			s.goAlone(ctx, g)
		}
		// This goes through a leader, which pads the window with no-ops.
		tx := g.newTx()
		tx.Sites = &sites.Members
		if err := tx.lead(ctx); err != nil {
			return err
		}
		// If the term ends halfway, the next round brings in another.
		if at := g.chain().PendingAt; at != 0 {
			g.decidedWithin(ctx, at-1, s.timeout/2)
		}
		mark.SiteChange.Hit()
	}
	return g.awaitMajorityHolds(ctx, g.chain())
}

// awaitMajorityHolds returns once a majority of the chain's members holds it
// durably, after which earlier members are not needed.
func (g *group) awaitMajorityHolds(ctx context.Context, chain txlog.Chain) error {
	req := &wire.Request{Group: g.name, Progress: &wire.Progress{Want: chain.Position}}
	pause := peers.Backoff{Bound: 20 * time.Millisecond, Max: g.svc.timeout / 4}
	for {
		_, err := g.askMajority(ctx, chain.Members, req, func(r *wire.Reply) bool { return r.Standing.Floor >= chain.Position })
		if err == nil {
			return nil
		}
		if pause.Wait(ctx) != nil {
			return fmt.Errorf("the new sites do not hold the log yet: %w", err)
		}
	}
}

// goAlone lets this site decide without the other of a group's two members, if
// that one's store is gone: it answers under another incarnation. Every majority
// of two included this site, so it has seen all that was chosen.
func (s *Service) goAlone(ctx context.Context, g *group) {
	members := g.chain().Members
	if len(members.Members) != 2 || !members.Has(s.site.voter()) || len(s.voters(members).Members) == 1 {
		return
	}
	for _, other := range members.Members {
		if other.Site == s.self.Site {
			continue
		}
		reply, err := s.peers.Call(ctx, s.peers.At(other.Site), &wire.Request{Hello: &wire.Hello{}})
		if err == nil && reply.Site.Voter.Site == other.Site && reply.Site.Voter != other.Voter {
			s.log.Warnf("deciding without site %s until it is rebuilt", other.Site)
			s.lost.Store(other.Voter, true)
		}
	}
}

// voters returns the members whose majority this site needs.
func (s *Service) voters(m txlog.Membership) txlog.Membership {
	if len(m.Members) != 2 {
		return m
	}
	for i, member := range m.Members {
		if _, lost := s.lost.Load(m.Members[1-i].Voter); lost && member.Voter == s.site.voter() {
			return txlog.Membership{Epoch: m.Epoch, Members: []txlog.Member{member}}
		}
	}
	return m
}

// alone reports whether this site decides for the membership by itself.
func (s *Service) alone(m txlog.Membership) bool { return len(s.voters(m).Members) < len(m.Members) }
