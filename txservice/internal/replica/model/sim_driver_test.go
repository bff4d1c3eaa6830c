package model

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// process stands in for the driver: it does what each Ready says. A crash loses
// all of it.
type process struct {
	world   *world
	site    *site
	address string
	replica *replica.Replica
	dead    bool

	// waiting holds the commits that wait for a position, a term or a campaign.
	waiting []*commit
	// task numbers the campaign's tasks, so that only the latest is answered.
	task         int
	proposalsDue bool

	// wanted is a position that is decided elsewhere.
	wanted              txlog.Position
	catchingUp, padding bool

	// alone is the epoch, if any, in which the site is the survivor of two.
	alone      txlog.Epoch
	unfitUntil time.Duration
	// silent is the last service that failed to answer a forwarded commit.
	silent      string
	silentUntil time.Duration
}

// start runs a new process at a service, from what its site has stored.
func (w *world) start(s *service) {
	config := replica.Config{Site: s.site.voter.Site, Address: s.address, Timeout: timeout}
	p := &process{world: w, site: s.site, address: s.address, replica: replica.New(config, s.site.acceptor.Floor)}
	s.process = p
	p.readAcceptor()
	p.after(w.upTo(2*timeout), p.tend)
}

func (p *process) after(delay time.Duration, do func()) { p.world.schedule(p, delay, do) }

func (p *process) tip() txlog.Position { return p.replica.Tip().Position }

// step never leads straight to another: all that follows goes on the agenda.
func (p *process) step(event replica.Event) replica.Ready {
	w, before := p.world, p.tip()
	w.steps++
	p.traceEvent(event)
	ready := p.replica.Step(w.clock(), event)
	p.traceReady(&ready)
	w.coverage.noteStep(event, &ready)
	if p.tip() < before {
		violated("the tip of %s falls from %d to %d", p.address, before, p.tip())
	}
	w.ledger.checkDecided(p.tip(), p.replica.Tip().Digest)
	if _, counted := event.(replica.Vote); counted {
		w.ledger.checkWon(p.replica.Lead().Ballot, ready.Decided)
	}

	if len(ready.Decided) > 0 {
		p.apply(ready.Decided[len(ready.Decided)-1])
	}
	p.want(ready.Behind)
	if ready.ProposalsDue {
		p.proposeSoon()
	}
	for _, message := range ready.Send {
		p.send(message)
	}
	if ready.Task != nil || ready.CampaignEnded {
		p.task++
		p.perform(ready.Task)
	}
	if p.tip() > before || ready.TermEnded || ready.CampaignEnded {
		p.wakeCommits(&ready)
	}
	if w.steps%4 == 0 {
		p.checkNothingIsDue()
	}
	return ready
}

// checkNothingIsDue finds a leader that has something to send and has not said so.
// The next commit would hide that, and only the last would hang.
func (p *process) checkNothingIsDue() {
	if p.replica.Leading() && !p.proposalsDue && len(p.replica.Step(p.world.clock(), replica.Propose{}).Send) > 0 {
		violated("%s has something to send, and did not ask to propose", p.address)
	}
}

func (p *process) apply(last *replica.Entry) {
	w := p.world
	w.coverage.hitIf(p.replica.Leading() && p.replica.StoreLags(), storeHoldsLeader)
	delay := w.upTo(w.plan.latency) + max(p.site.stalledUntil-w.now, 0)
	p.after(delay, func() { p.step(replica.Applied{Through: last.Chain}) })
}

func (p *process) proposeSoon() {
	if p.proposalsDue {
		return
	}
	p.proposalsDue = true
	p.after(p.world.upTo(p.world.plan.latency/4), func() {
		p.proposalsDue = false
		p.step(replica.Propose{WallClock: p.world.clock()})
	})
}

func (p *process) send(message replica.Message) {
	w, accept := p.world, message.Accept
	if !accept.Notice() {
		_, known := w.proposed[accept.Value.Hash]
		w.coverage.hitIf(accept.Adopted && known, adoption)
		w.coverage.hitIf(accept.Adopted && !known, gapFilled)
		w.coverage.hitIf(accept.Position >= p.tip()+3, fullPipeline)
		w.proposed[accept.Value.Hash] = accept.Value
	}
	serve := func(at *process, reply func(paxos.Answer)) { at.serveAccept(accept, reply) }
	for _, site := range message.To {
		call(p, w.serviceAt(site), serve, func(answer paxos.Answer, _ error) {
			if !accept.Notice() {
				p.step(replica.Vote{Ballot: accept.Lead.Ballot, Position: accept.Position, Site: site, Answer: answer})
			}
		})
	}
}

// tend is the periodic work. Its pull stands for gossip.
func (p *process) tend() {
	p.site.acceptor.Raise(*p.replica.Applied())
	p.readAcceptor()
	p.pull(func(bool) {})
	p.after(2*timeout, p.tend)
}

// want catches up with a position that is decided elsewhere. If no site sends it,
// all who knew may have crashed, and a no-op brings in a leader who settles it.
func (p *process) want(position txlog.Position) {
	p.wanted = max(p.wanted, position)
	if p.catchingUp || p.wanted <= p.tip() {
		return
	}
	p.catchingUp = true
	done := func(stuck bool) {
		p.catchingUp = false
		if stuck && !p.padding && p.world.chance(25) {
			p.padding = true
			p.commit(p.world.newTx(p.tip(), "", ""), false, func(outcome) { p.padding = false })
		}
		p.want(0)
	}
	p.after(2*p.world.plan.latency, func() {
		if p.wanted <= p.tip() {
			done(false)
			return
		}
		p.pull(func(moved bool) { done(!moved) })
	})
}

// pull fetches what one other service has beyond the tip.
func (p *process) pull(done func(moved bool)) {
	tip := p.tip()
	serve := func(at *process, reply func(page)) { reply(at.pageAfter(tip)) }
	callOnce(p, pick(p.world, p.world.services), serve, func(page page, _ error) {
		for _, decision := range page.decisions {
			p.step(decision)
		}
		if to := page.snapshot; to != nil && to.Position > p.tip() {
			p.world.coverage[snapshot]++
			p.site.acceptor.Raise(*to)
			p.site.collected = max(p.site.collected, to.Position)
			p.step(replica.Skip{To: *to})
		}
		done(p.tip() > tip)
	})
}
