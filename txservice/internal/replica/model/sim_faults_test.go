package model

import (
	"math"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// strike brings one fault on one service, as often as not a leader. It ends with
// the storm at the latest.
func (w *world) strike() {
	s := pick(w, w.services)
	if i := slices.IndexFunc(w.services, func(s *service) bool { return s.process.replica.Leading() }); i >= 0 && w.chance(50) {
		s = w.services[i]
	}
	p, until := s.process, min(w.now+w.upTo(w.plan.outage), w.plan.storm)
	if p.dead {
		return
	}
	if w.chance(20) {
		until = w.plan.storm
	}
	switch w.rng.IntN(9) {
	case 0, 1:
		w.crash(s, until)
	case 2:
		w.tracef("site %s is cut off until %v", s.site.voter.Site, until)
		s.site.deafUntil, s.site.muteUntil = until, until
	case 3:
		w.tracef("site %s is deaf until %v", s.site.voter.Site, until)
		s.site.deafUntil = until
	case 4:
		w.tracef("site %s is mute until %v", s.site.voter.Site, until)
		s.site.muteUntil = until
	case 5:
		w.tracef("the store of site %s stalls until %v", s.site.voter.Site, until)
		s.site.stalledUntil = until
	case 6:
		p.unfitUntil = until
		p.step(replica.StepDown{})
	case 7:
		p.step(replica.StepDown{})
	case 8:
		s.site.acceptor.Raise(*p.replica.Applied())
		s.site.collected = s.site.acceptor.Floor.Position
		p.step(replica.Evict{Bytes: pick(w, []int64{1, p.replica.Memory() / 2, math.MaxInt32})})
	}
}

func (w *world) crash(s *service, until time.Duration) {
	if !s.process.dead {
		w.tracef("%s crashes until %v", s.address, until)
		s.process.dead = true
		w.after(until-w.now, func() { w.start(s) })
	}
}

// changeSites is an operator who moves the group through memberships, one by one.
func (w *world) changeSites(to []txlog.Membership) {
	if len(to) == 0 {
		w.unfinished--
		return
	}
	if w.majorityHolds(to[0]) {
		w.changeSites(to[1:])
		return
	}
	if p := pick(w, w.services).process; !p.dead {
		p.migrate(&to[0])
	}
	w.after(timeout/2, func() { w.changeSites(to) })
}

// majorityHolds reports whether a change is finished. Until then a crash can undo
// what a service knows of it, and a survivor would have to go alone again.
func (w *world) majorityHolds(members txlog.Membership) bool {
	holders := 0
	for _, m := range members.Members {
		if w.site(m.Site).acceptor.Floor.Members.Epoch >= members.Epoch {
			holders++
		}
	}
	return holders >= members.Majority()
}

// migrate is one round of a change. If a term ends halfway through the padding, the
// next round brings in another.
func (p *process) migrate(to *txlog.Membership) {
	w, tip := p.world, p.replica.Tip()
	if tip.Members.Epoch >= to.Epoch {
		for _, site := range to.Sites() {
			w.serviceAt(site).process.want(tip.Position)
		}
		return
	}
	if w.survives(p.site, tip.Members) {
		p.alone = tip.Members.Epoch
	}
	tx := w.newTx(tip.Position, "", "")
	tx.Sites = to
	p.commit(tx, false, func(outcome) {})
}

// survives reports whether a site is one of two members, and the other's store is gone.
func (w *world) survives(s *site, members txlog.Membership) bool {
	gone := func(m txlog.Member) bool { return w.site(m.Site).voter != m.Voter }
	return len(members.Members) == 2 && members.Has(s.voter) && slices.ContainsFunc(members.Members, gone)
}

// rebuild empties the store of one of the first members, and has it join again.
func (w *world) rebuild() {
	members := w.plan.start.Members
	members.Epoch++
	members.Members = slices.Clone(members.Members)
	member := &members.Members[w.rng.IntN(len(members.Members))]
	member.Incarnation++

	w.tracef("site %s loses its store", member.Site)
	lost := w.site(member.Site)
	for _, s := range lost.services {
		w.crash(s, w.now)
	}
	lost.voter, lost.acceptor, lost.collected = member.Voter, paxos.Acceptor{Floor: w.plan.start}, 0
	w.changeSites([]txlog.Membership{members})
}
