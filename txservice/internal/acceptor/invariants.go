package acceptor

import (
	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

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
