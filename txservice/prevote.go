package txservice

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// errLeaderAlive ends a commit at a site that has lost a leader whom others hear.
// The client then goes through one of those.
var errLeaderAlive = errors.New("this site cannot reach the leader")

// motive is why a service campaigns, and so what it must make sure of first.
type motive uint8

const (
	// unopposed means that there is no leader yet, or that it has handed over.
	unopposed motive = iota
	// vacancy means that the last leader's term has ended, or that it refuses commits.
	vacancy
	// silence means that the leader does not answer, or only over a link that
	// crawls. The fault may be this site's.
	silence
)

// preVote finds out whether a campaign would help, without changing anything. A
// prepare deposes the leader even if its sender never hears the promises, or is
// too far behind to use them.
func (g *group) preVote(ctx context.Context, why motive, rival paxos.Lead) error {
	s := g.svc
	req := &wire.Request{Group: g.name, Progress: &wire.Progress{}}
	standings, err := g.askMajority(ctx, s.voters(g.chain().Members), req, anyReply)
	if err != nil {
		return err
	}
	var floor txlog.Position
	for _, standing := range standings {
		floor = max(floor, standing.Floor)
		switch leader := standing.Leader; {
		case leader == nil:
		case rival.Ballot.Less(leader.Ballot):
			g.mu.Lock()
			g.hearLead(*leader)
			g.mu.Unlock()
			return errOutbid
		case why == silence && *leader == rival:
			return fmt.Errorf("%w at site %s, though site %s can", errLeaderAlive, rival.Site, standing.Voter.Site)
		}
	}
	if floor > g.chain().Position+txlog.Window {
		return g.obtain(ctx, floor)
	}
	return nil
}

// activeLeader returns the leader, if it has just been heard to propose over a
// sound link.
func (g *group) activeLeader() *paxos.Lead {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.heardAt) > g.svc.timeout/4 || g.svc.crawls(g.svc.peers.Distance(g.lead.Site)) {
		return nil
	}
	return new(g.lead)
}
