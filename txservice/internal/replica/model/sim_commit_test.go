package model

import (
	"errors"
	"slices"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

var errUnfit = errors.New("the store is sick")

// commit is a transaction on its way through one process.
type commit struct {
	validator txlog.Validator
	forwarded bool
	done      func(outcome)
	// route is what it waits for.
	route replica.Route
}

// outcome is how a commit ends at one process. The verdict is open if that refused it.
type outcome struct {
	verdict txlog.Verdict
	// leader is set by a process that knows of a later one.
	leader *paxos.Lead
	invite bool
}

func (p *process) commit(tx *txlog.Tx, forwarded bool, done func(outcome)) {
	p.submit(&commit{validator: txlog.NewValidator(tx), forwarded: forwarded, done: done})
}

// serveCommit is commit for a client at a site.
func (p *process) serveCommit(tx *txlog.Tx, from *site, forwarded bool, reply func(outcome)) {
	p.commit(tx, forwarded, func(o outcome) {
		if o.verdict.Fate != txlog.Open {
			o.invite = p.step(replica.Served{Site: from.voter.Site}).Invite
		}
		reply(o)
	})
}

// submit takes a commit one step on.
func (p *process) submit(c *commit) {
	if begin := c.validator.Through; begin > p.tip() {
		p.want(begin)
		c.route = replica.Route{Way: replica.AwaitPosition, Position: begin}
		p.waiting = append(p.waiting, c)
		return
	}
	if verdict := p.judge(&c.validator); verdict.Fate != txlog.Open {
		c.done(outcome{verdict: verdict})
		return
	}
	c.route = p.step(replica.Submit{Validator: &c.validator, Forwarded: c.forwarded, Outlook: p.outlook()}).Route
	switch {
	case c.route.Way == replica.Forward:
		p.forward(c, c.route.Leader)
	case errors.Is(c.route.Err, replica.ErrNotLeader):
		c.done(outcome{leader: new(p.replica.Lead())})
	case c.route.Way == replica.Refuse:
		c.done(outcome{})
	default:
		p.waiting = append(p.waiting, c)
	}
}

// judge reads a fate from the decided log: from the store, and then from memory.
func (p *process) judge(v *txlog.Validator) (verdict txlog.Verdict) {
	for verdict.Fate == txlog.Open && v.Through < p.tip() {
		if entries, inMemory := p.replica.EntriesFrom(v.Through + 1); inMemory {
			verdict = v.See(entries[0].Record)
		} else {
			p.world.coverage[judgedFromStore]++
			verdict = v.See(p.world.ledger.at(v.Through + 1).Record)
		}
	}
	return verdict
}

// outlook is sometimes wrong about the leader in a storm, which must do no harm.
func (p *process) outlook() replica.Outlook {
	w, lead, members := p.world, p.replica.Lead(), p.replica.Tip().Members
	member, listed := members.Find(p.site.voter.Site)
	mistaken := func() bool { return w.stormy && w.chance(w.plan.mistakes) }
	o := replica.Outlook{
		Forgetful:          listed && member.Voter != p.site.voter,
		Alone:              p.alone == members.Epoch,
		LeaderIsSelf:       lead.Address == p.address || mistaken(),
		LeaderOutOfReach:   lead.Address == p.silent && w.now < p.silentUntil || mistaken(),
		LeaderLostToClient: mistaken(),
	}
	if w.now < p.unfitUntil {
		o.Unfit = errUnfit
	}
	return o
}

func (p *process) forward(c *commit, leader paxos.Lead) {
	w := p.world
	serve := func(at *process, reply func(outcome)) { at.serveCommit(c.validator.Tx, p.site, true, reply) }
	callOnce(p, w.serviceNamed(leader.Address), serve, func(o outcome, err error) {
		switch {
		case err != nil:
			p.silent, p.silentUntil = leader.Address, w.now+timeout
		case o.verdict.Fate == txlog.Open:
			w.coverage[forwardRefused]++
			p.step(replica.Refusal{By: leader, Named: o.leader})
		default:
			if o.invite {
				p.step(replica.Invitation{From: leader, Position: o.verdict.Position})
			}
			c.done(outcome{verdict: o.verdict})
			return
		}
		p.submit(c)
	})
}

// wakeCommits resumes the commits whose wait a step has ended. One whose campaign
// failed goes back to its client.
func (p *process) wakeCommits(ready *replica.Ready) {
	p.waiting = slices.DeleteFunc(p.waiting, func(c *commit) bool {
		due := ready.TermEnded || c.route.Position <= p.tip()
		if c.route.Way == replica.AwaitCampaign {
			due = ready.CampaignEnded
		}
		switch {
		case !due:
		case c.route.Way == replica.AwaitCampaign && ready.CampaignErr != nil:
			p.after(0, func() { c.done(outcome{}) })
		default:
			p.after(0, func() { p.submit(c) })
		}
		return due
	})
}
