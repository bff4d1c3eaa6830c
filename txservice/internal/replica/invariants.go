package replica

import (
	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// checkInvariants does nothing unless a test has turned the checks on.
func (r *Replica) checkInvariants() {
	if !invariant.Enabled() {
		return
	}
	r.log.check()
	if r.term != nil {
		invariant.Check(r.term.lead == r.hints.lead, "a term lasts only while no higher lead is known")
		r.term.check(&r.log.tip)
	}
}

func (l *decidedLog) check() {
	invariant.Check(l.applied.Position <= l.tip.Position, "applied <= tip")
	invariant.Check(l.tip.Written <= l.tip.Position, "written <= tip")
	unapplied, inMemory := l.entriesFrom(l.applied.Position + 1)
	invariant.Check(inMemory, "all that is not applied is in memory")
	prefix, backlog := &l.applied, 0
	for _, e := range unapplied {
		invariant.Check(e.follows(prefix), "the entries in memory follow each other")
		prefix = &e.Chain
		backlog += len(e.Value.Bytes)
	}
	invariant.Check(prefix.Digest == l.tip.Digest, "the entries in memory end at the tip")
	invariant.Check(backlog == l.backlog, "the backlog is the size of what is not applied")
}

func (t *term) check(tip *txlog.Chain) {
	invariant.Check(t.sent <= min(len(t.flights), maxFlights), "sent <= flights")
	prefix := tip
	for _, f := range t.flights {
		invariant.Check(f.follows(prefix), "the flights follow the tip and each other")
		invariant.Check(prefix.Members.Epoch == t.voters.Epoch, "a term proposes only under its own membership")
		prefix = &f.Chain
	}
	invariant.Check(prefix.Digest == t.end.Digest, "the pipeline ends with its last flight")
}

func (e *Entry) follows(prefix *txlog.Chain) bool {
	return e.Position == prefix.Position+1 && e.Digest == txlog.Extend(prefix.Digest, e.Value.Hash)
}
