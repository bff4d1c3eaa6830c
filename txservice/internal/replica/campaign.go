package replica

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// ErrLeaderAlive ends a campaign at a site that has lost a leader whom others hear.
// Its clients then go through one of those.
var ErrLeaderAlive = errors.New("this site cannot reach the leader")

var errOutbid = errors.New("another proposer has a higher ballot")

// motive is why a service campaigns, and so what it must make sure of first.
type motive uint8

const (
	// unopposed means that there is no leader yet, or that it has handed over.
	unopposed motive = iota
	// vacancy means that the last leader's term has ended.
	vacancy
	// refusal means that the leader refuses commits.
	refusal
	// silence means that the leader does not answer, or only over a link that
	// crawls. The fault may be this site's.
	silence
)

// phase is the task that a campaign waits for.
type phase uint8

const (
	awaitingTurn phase = iota
	polling
	awaitingLog
	preparing
	pullingLog
	fetching
)

// campaign is one try at taking the lead. Up to the prepare it changes nothing at
// any site. It then gets a majority's promise for all later positions, learns the
// log up to the highest floor among them, and finds what may have been chosen beyond.
type campaign struct {
	phase  phase
	motive motive
	// rival is the lead that was known at the start.
	rival paxos.Lead
	turn  TurnCame

	// The rest is set from the prepare on.
	lead     paxos.Lead
	voters   txlog.Membership
	promises *paxos.Tally
	// values holds the voted values that were sent along or fetched.
	values []txlog.Value
	// causes says why sites gave no promise.
	causes []string
}

// startCampaign does nothing if one is under way.
func (r *Replica) startCampaign(why motive) {
	if r.campaign == nil {
		r.campaign = &campaign{motive: why, rival: r.hints.lead}
		r.assign(awaitingTurn, AwaitTurn{Yield: why == refusal || why == silence, LeadSince: r.hints.since})
	}
}

func (r *Replica) assign(next phase, task Task) {
	r.campaign.phase = next
	r.ready.Task = task
}

func (r *Replica) inPhase(p phase) bool { return r.campaign != nil && r.campaign.phase == p }

func (r *Replica) endCampaign(err error) {
	r.campaign = nil
	r.ready.CampaignEnded, r.ready.CampaignErr = true, err
}

func (e Abandon) happen(r *Replica) {
	if r.campaign != nil {
		r.endCampaign(e.Err)
	}
}

func (e TurnCame) happen(r *Replica) {
	if !r.inPhase(awaitingTurn) {
		return
	}
	c := r.campaign
	c.turn = e
	if c.motive == unopposed || r.hints.lead != c.rival {
		r.prepare()
		return
	}
	r.assign(polling, Poll{Voters: r.votersNow()})
}

// The poll is a pre-vote: it finds out whether a campaign would help. A prepare
// deposes the leader even if its sender never hears the promises, or is too far
// behind to use them.
func (e Polled) happen(r *Replica) {
	if !r.inPhase(polling) {
		return
	}
	c := r.campaign
	var floor txlog.Position
	for _, standing := range e.Standings {
		floor = max(floor, standing.Floor)
		switch leader := standing.Leader; {
		case leader == nil:
		case c.rival.Ballot.Less(leader.Ballot):
			r.hearLead(*leader)
			r.endCampaign(errOutbid)
			return
		case c.motive == silence && *leader == c.rival:
			r.endCampaign(fmt.Errorf("%w at site %s, though site %s can", ErrLeaderAlive, c.rival.Site, standing.Voter.Site))
			return
		}
	}
	if floor > r.log.tip.Position+txlog.Window {
		r.assign(awaitingLog, AwaitLog{Through: floor})
		return
	}
	r.prepare()
}

func (e CaughtUp) happen(r *Replica) {
	switch {
	case r.inPhase(awaitingLog):
		r.prepare()
	case r.inPhase(pullingLog):
		r.takeOver()
	}
}

// votersNow returns the members whose majority the campaign needs after the tip.
func (r *Replica) votersNow() txlog.Membership {
	members := r.log.tip.Members
	if self, listed := members.Find(r.config.Site); listed && members.Epoch == r.campaign.turn.Alone {
		members.Members = []txlog.Member{self}
	}
	return members
}

func (r *Replica) prepare() {
	c := r.campaign
	if r.hints.lead != c.rival {
		// A lead that appeared meanwhile gets its chance first.
		r.endCampaign(nil)
		return
	}
	c.lead = paxos.Lead{Ballot: r.hints.nextBallot(c.turn.Attempt), Site: r.config.Site, Address: r.config.Address}
	c.voters = r.votersNow()
	c.promises = paxos.NewTally(c.voters, c.lead.Ballot)
	request := &wire.Prepare{Epoch: c.voters.Epoch, Lead: c.lead, Alone: c.voters.Epoch == c.turn.Alone}
	r.assign(preparing, Prepare{To: c.voters.Sites(), Request: request})
}

func (e Promise) happen(r *Replica) {
	if !r.inPhase(preparing) || r.campaign.lead.Ballot != e.Ballot {
		return
	}
	c := r.campaign
	c.promises.Add(e.Site, e.Answer)
	c.values = append(c.values, e.Values...)
	switch {
	case e.Err != nil:
		c.causes = append(c.causes, e.Err.Error())
	case e.Answer.Result == paxos.Stranger:
		// One of the two has missed a change of sites.
		r.noteDecidedElsewhere(e.Answer.Floor)
		c.causes = append(c.causes, fmt.Sprintf("site %s does not vote in epoch %d", e.Site, c.voters.Epoch))
	}
	switch {
	case e.Answer.Result == paxos.Outbid:
		r.hearOutbid(e.Answer)
		r.endCampaign(errOutbid)
	case c.promises.Lost():
		r.endCampaign(errors.New("no majority of sites answers: " + strings.Join(c.causes, "; ")))
	case c.promises.Won():
		r.takeOver()
	}
}

func (e Fetched) happen(r *Replica) {
	if r.inPhase(fetching) {
		r.campaign.values = append(r.campaign.values, e.Values...)
		r.takeOver()
	}
}

// takeOver begins the term of a campaign that has its promises, or asks for what
// that still needs.
func (r *Replica) takeOver() {
	c := r.campaign
	if floor := c.promises.Floor(); r.log.tip.Position < floor {
		r.assign(pullingLog, PullLog{Through: floor})
		return
	}
	adopted, missing := r.forcedValues()
	if len(missing) > 0 {
		r.assign(fetching, Fetch{Missing: missing})
		return
	}
	r.hearLead(c.lead)
	// The promises say nothing of positions that other members choose.
	if r.hints.lead != c.lead || r.log.tip.Members.Epoch != c.voters.Epoch {
		r.endCampaign(errOutbid)
		return
	}
	r.term = newTerm(c.lead, c.voters, r.log.tip, adopted, c.turn.WallClock)
	r.ready.TermBegan, r.ready.Adopted = true, len(adopted)
	r.askToPropose()
	r.endCampaign(nil)
}

// forcedValues returns the value that the promises force at each position after
// the tip, up to the last that has a vote. A free position gets an empty one.
func (r *Replica) forcedValues() (forced []txlog.Value, missing []MissingValue) {
	c := r.campaign
	for p, last := r.log.tip.Position+1, c.promises.Highest(); p <= last; p++ {
		choice := c.promises.Choose(p, false)
		if choice.Step == paxos.Free {
			forced = append(forced, txlog.Value{})
			continue
		}
		vote := choice.Votes[0]
		if value, found := r.ValueAt(p, vote.Hash); found {
			// The learner may drop it while others are fetched.
			c.values = append(c.values, value)
		}
		if i := slices.IndexFunc(c.values, func(v txlog.Value) bool { return v.Hash == vote.Hash }); i >= 0 {
			forced = append(forced, c.values[i])
		} else {
			missing = append(missing, MissingValue{Vote: vote, Holders: c.promises.Holders(vote)})
		}
	}
	return forced, missing
}
