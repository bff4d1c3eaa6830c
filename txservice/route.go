package txservice

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// leadership is what a service knows of who leads a group. All but term is a
// hint: if it is wrong a commit takes longer, and that is all. It is guarded by
// the group's lock.
type leadership struct {
	// term is set while this service leads. Only a campaign that this very
	// process won sets it.
	term     *term
	campaign *outcome
	// lead is the highest range promise heard of, and leadSince when.
	lead      paxos.Lead
	leadSince time.Time
	// heardAt is when that leader last proposed, if it has.
	heardAt time.Time
	// suspect is a lead that refused a commit.
	suspect paxos.Ballot
	// highest is the highest ballot that a refusal named.
	highest paxos.Ballot
}

func (g *group) knownLead() paxos.Lead {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.lead
}

// leadsAs reports whether the service's present term has this lead.
func (g *group) leadsAs(lead paxos.Lead) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.term != nil && g.term.lead == lead
}

// hearLead takes in a range promise. It needs g.mu.
func (g *group) hearLead(lead paxos.Lead) {
	if g.lead.Ballot.Less(lead.Ballot) {
		g.lead, g.leadSince, g.heardAt = lead, time.Now(), time.Time{}
		if g.term != nil && g.term.lead != lead {
			g.endTerm()
		}
	}
}

// hearLeader takes in a leader's own message. It needs g.mu.
func (g *group) hearLeader(lead paxos.Lead) {
	if g.hearLead(lead); g.lead == lead {
		g.heardAt = time.Now()
	}
}

// quietFor returns how long the leader has shown no sign of work. It needs g.mu.
func (g *group) quietFor() time.Duration { return min(time.Since(g.heardAt), time.Since(g.leadSince)) }

// hop is where a transaction goes next. One of its parts is set.
type hop struct {
	// term has the transaction, or something in its way, at position.
	term     *term
	position txlog.Position
	campaign *outcome
	lead     paxos.Lead
	err      error
}

// route takes a transaction one step on.
func (g *group) route(w *txlog.Validator, req *wire.Commit) hop {
	g.mu.Lock()
	defer g.mu.Unlock()
	s, lead := g.svc, g.lead
	g.stepDownIfUnfit()
	if g.term != nil {
		position, err := g.term.admit(w)
		return hop{term: g.term, position: position, err: err}
	}
	switch {
	case len(g.tip.Members.Members) == 2 && g.forgetful():
		// No campaign of this site can win, and each would depose the survivor.
		return hop{err: errors.New("one of the group's two sites has lost its store, and must be rebuilt")}
	case lead.Site == "":
		return g.standFor(unopposed, 0)
	case g.campaign != nil, s.leaderOf(lead) == s.self, s.alone(g.tip.Members):
		return g.standFor(vacancy, 0)
	case req.Forwarded:
		return hop{err: errNotLeader}
	case g.outOfReach(lead, req.Lost):
		return g.standFor(silence, g.restOfTurn())
	case lead.Ballot == g.suspect:
		return g.standFor(vacancy, g.restOfTurn())
	}
	return hop{lead: lead}
}

// standFor joins or starts a campaign, if the service is fit to lead. It needs g.mu.
func (g *group) standFor(why motive, delay time.Duration) hop {
	if err := g.unfit(); err != nil {
		return hop{err: err}
	}
	return hop{campaign: g.startCampaign(why, delay)}
}

// outOfReach reports whether a leader is lost to this service or to its client,
// or far slower to reach than a majority. It needs g.mu.
func (g *group) outOfReach(lead paxos.Lead, lostToClient []string) bool {
	s, leader := g.svc, g.svc.leaderOf(lead)
	if s.peers.Lost(leader) || slices.Contains(lostToClient, lead.Site) && g.quietFor() > s.timeout/2 {
		return true
	}
	trip, _ := s.peers.RTT(leader)
	return s.crawls(trip) && trip > 4*s.toMajority(g.tip.Members) && g.steady()
}

// restOfTurn returns how much longer a new leader is left alone. Two sites that
// each fail to use the other would otherwise depose each other before any commit.
// It needs g.mu.
func (g *group) restOfTurn() time.Duration {
	turn := 4*g.svc.farthest(g.tip.Members.Sites()) + 50*time.Millisecond
	return turn + rand.N(turn) - time.Since(g.leadSince)
}

// forgetful reports whether the group's members include an earlier incarnation
// of this site. It needs g.mu.
func (g *group) forgetful() bool {
	member, listed := g.tip.Members.Find(g.svc.self.Site)
	return listed && member.Voter != g.svc.site.voter()
}

// leaderOf returns the service that asked for a lead, as this one reaches it.
func (s *Service) leaderOf(lead paxos.Lead) peers.Service {
	if named := (peers.Service{Site: lead.Site, Addr: lead.Address}); slices.Contains(s.peers.Services(lead.Site), named) {
		return named
	}
	return s.peers.At(lead.Site)
}

// forward passes a transaction to another service that leads. An open verdict
// with no error means that the hints have changed, and to route it again.
func (g *group) forward(ctx context.Context, lead paxos.Lead, w *txlog.Validator) (txlog.Verdict, error) {
	s := g.svc
	req := &wire.Request{Group: g.name, Commit: &wire.Commit{Tx: *w.Tx, Forwarded: true, Through: w.Through}}
	// The call outlives a caller in a hurry, or a leader that hangs would never be
	// found out.
	results := make(chan peers.Result, 1)
	s.peers.Start(s.patient.context(), s.leaderOf(lead), req, func(r peers.Result) { results <- g.hearForwarded(lead, r) })
	select {
	case r := <-results:
		if r.Reply == nil {
			return txlog.Verdict{}, r.Err
		}
		return r.Reply.Verdict, nil
	case <-ctx.Done():
		return txlog.Verdict{}, ctx.Err()
	}
}

// hearForwarded updates the hints by what came of a forwarded commit. It keeps an
// error only if that is the client's to hear.
func (g *group) hearForwarded(lead paxos.Lead, r peers.Result) peers.Result {
	g.mu.Lock()
	defer g.mu.Unlock()
	_, refused := errors.AsType[*wire.Error](r.Err)
	switch {
	case r.Err == nil && r.Reply.Verdict.Fate != txlog.Open:
		caughtUp := g.tip.Position+4*txlog.Window >= r.Reply.Verdict.Position
		if r.Reply.Handover && g.lead == lead && g.campaign == nil && caughtUp && g.steady() && !g.svc.crawls(g.svc.toMajority(g.tip.Members)) {
			mark.Handover.Hit()
			g.startCampaign(unopposed, 0)
		}
		return r
	case r.Err == nil:
		if r.Reply.Lead != nil {
			g.hearLead(*r.Reply.Lead)
		}
	case !refused:
		// The transport remembers silence, for only as long as it lasts.
		return peers.Result{}
	case wire.CodeOf(r.Err) == wire.Overloaded && g.quietFor() > g.svc.timeout:
		// A leader that is truly busy proposes all the time.
	case wire.CodeOf(r.Err) != wire.Unavailable:
		return r
	}
	g.suspect = g.suspect.Max(lead.Ballot)
	return peers.Result{}
}
