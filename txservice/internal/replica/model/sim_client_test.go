package model

import (
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// keys are few, so that transactions conflict. The empty one makes a write blind.
var keys = []string{"", "w", "x", "y", "z"}

func (w *world) newTx(begin txlog.Position, reads, writes string) *txlog.Tx {
	w.serial++
	return newTx(w.serial, begin, reads, writes)
}

// runClient begins a transaction, and returns to it until it has a verdict.
func (w *world) runClient() {
	home := pick(w, w.services)
	switch {
	case !w.chance(w.plan.skew):
	case w.now < w.plan.storm/8:
		home = w.services[len(w.services)-1]
	default:
		home = w.services[0]
	}
	tx := w.newTx(home.process.tip(), pick(w, keys), pick(w, keys[1:]))
	if w.stormy && w.chance(w.plan.paxosClients) && !home.process.dead {
		home.process.proposeByPaxos(tx)
		w.after(8*w.plan.latency, func() { w.insist(home, tx) })
		return
	}
	w.insist(home, tx)
}

// insist sends a transaction to one service after another. It waits for ever for
// one that stays up, so a commit that is never woken fails the run.
func (w *world) insist(to *service, tx *txlog.Tx) {
	p, answered := to.process, false
	retry := func() { w.after(w.longDelay()/4, func() { w.insist(pick(w, w.services), tx) }) }
	var watch func()
	watch = func() {
		switch {
		case answered:
		case p.dead:
			retry()
		default:
			w.after(timeout/2, watch)
		}
	}
	watch()
	if p.dead {
		return
	}
	p.serveCommit(tx, p.site, false, func(o outcome) {
		answered = true
		if o.verdict.Fate == txlog.Open {
			retry()
			return
		}
		w.ledger.checkVerdict(tx, o.verdict)
		w.coverage.hitIf(o.verdict.Fate == txlog.Conflicted, conflict)
		w.unfinished--
	})
}

// proposeByPaxos makes one try at the position after the tip, as a client of the
// paper's protocol does. The transaction must have begun at the tip.
func (p *process) proposeByPaxos(tx *txlog.Tx) {
	w, chain := p.world, *p.replica.Tip()
	lead := paxos.Lead{Ballot: paxos.Ballot{Round: p.replica.Lead().Ballot.Round + w.rng.Uint64N(3), Attempt: w.rng.Uint64()}}
	request := &wire.Prepare{Epoch: chain.Members.Epoch, Lead: lead, Position: chain.Position + 1}
	prepare := func(at *process, reply func(paxos.Answer)) {
		at.servePrepare(request, func(promise replica.Promise) { reply(promise.Answer) })
	}
	p.gather(chain.Members, lead.Ballot, prepare, func(promises *paxos.Tally) {
		value := (&txlog.Entry{Prev: chain.Digest, Txs: []txlog.Tx{*tx}}).Value()
		if choice := promises.Choose(request.Position, false); choice.Step != paxos.Free {
			value = w.proposed[choice.Votes[0].Hash]
		}
		w.proposed[value.Hash] = value
		accept := &wire.Accept{Epoch: request.Epoch, Lead: lead, Position: request.Position, Value: value}
		vote := func(at *process, reply func(paxos.Answer)) { at.serveAccept(accept, reply) }
		p.gather(chain.Members, lead.Ballot, vote, func(*paxos.Tally) { p.announce(request.Position, value) })
	})
}

// gather calls won once a majority has granted a ballot, which may be never.
func (p *process) gather(members txlog.Membership, ballot paxos.Ballot, serve func(*process, func(paxos.Answer)), won func(*paxos.Tally)) {
	tally := paxos.NewTally(members, ballot)
	for _, site := range members.Sites() {
		call(p, p.world.serviceAt(site), serve, func(answer paxos.Answer, _ error) {
			if tally.Won() {
				return
			}
			tally.Add(site, answer)
			if tally.Won() {
				won(tally)
			}
		})
	}
}

func (p *process) announce(position txlog.Position, value txlog.Value) {
	learn := &wire.Learn{Position: position, Hash: value.Hash}
	if p.world.chance(50) {
		learn.Value = value
	}
	serve := func(at *process, _ func(struct{})) { at.step(replica.Announcement{Learn: learn}) }
	for _, s := range p.world.services {
		call(p, s, serve, func(struct{}, error) {})
	}
}
