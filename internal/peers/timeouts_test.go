package peers

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestOnlyACommitShowsThatASiteCanSum(t *testing.T) {
	var m timeouts
	sum := errand{"a", "g", summing}
	for range timeoutsToHedge {
		m.add(sum)
		m.answered(sum, &wire.Reply{Verdict: txlog.Verdict{Fate: txlog.Fenced}})
		m.answered(sum, &wire.Reply{Waiting: true})
	}
	if !m.tooMany(sum) {
		t.Error("an abort or a wait ended the count")
	}
	if m.answered(sum, &wire.Reply{Verdict: txlog.Verdict{Fate: txlog.Committed}}); m.tooMany(sum) {
		t.Error("a commit did not end the count")
	}
}
