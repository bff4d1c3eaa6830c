package txservice

import (
	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// These checks run only in the simulation and the scripted tests.

// checkPrefixes needs g.mu.
func (g *group) checkPrefixes() {
	if !invariant.Enabled() {
		return
	}
	invariant.Check(g.floor <= g.applied.Position, "floor <= applied")
	invariant.Check(g.applied.Position <= g.tip.Position, "applied <= tip")
	invariant.Check(g.tip.Written <= g.tip.Position, "written <= tip")
	unapplied, inMemory := g.linksFrom(g.applied.Position + 1)
	invariant.Check(inMemory, "all that is not applied is in memory")
	prefix, backlog := g.applied, 0
	for _, l := range unapplied {
		invariant.Check(extends(prefix, l), "the entries in memory follow each other")
		prefix, backlog = l.chain, backlog+len(l.Value.Bytes)
	}
	invariant.Check(prefix.Digest == g.tip.Digest, "the entries in memory end at the tip")
	invariant.Check(backlog == g.backlog, "the backlog is the size of what is not applied")
}

// check needs g.mu.
func (t *term) check() {
	if !invariant.Enabled() {
		return
	}
	invariant.Check(t.sent <= min(len(t.flights), maxFlights), "sent <= flights")
	prefix := t.g.tip
	for _, f := range t.flights {
		invariant.Check(extends(prefix, f.link), "the flights follow the tip and each other")
		invariant.Check(prefix.Members.Epoch == t.voters.Epoch, "a term proposes only under its own membership")
		prefix = f.chain
	}
}

func extends(prefix txlog.Chain, l *link) bool {
	return l.Position == prefix.Position+1 && l.Digest == txlog.Extend(prefix.Digest, l.Value.Hash)
}

// checkStep compares an acceptor's state with the next that it is about to store.
func checkStep(old, next *paxos.Acceptor) {
	if !invariant.Enabled() {
		return
	}
	floor := next.Floor.Position
	invariant.Check(old.Floor.Position <= floor, "the floor never falls")
	invariant.Check(!next.Lead.Ballot.Less(old.Lead.Ballot), "the range promise never falls")
	ballots := map[txlog.Position]paxos.Ballot{}
	for _, v := range next.Votes {
		invariant.Check(floor < v.Position && v.Position <= floor+txlog.Window, "votes lie in the window above the floor")
		ballots[v.Position] = v.Ballot
	}
	for _, v := range old.Votes {
		ballot, kept := ballots[v.Position]
		invariant.Check(v.Position <= floor || kept && !ballot.Less(v.Ballot), "a vote gives way only to the floor or a later vote")
	}
}

// checkBounds compares bounds with the next that are about to be stored.
func checkBounds(old, next *bounds) {
	invariant.Check(old.Base <= next.Base && old.Collected <= next.Collected, "bounds never fall")
	invariant.Check(next.Base <= next.Collected, "base <= collected")
	invariant.Check(next.Swept <= next.Writes, "swept <= writes")
}
