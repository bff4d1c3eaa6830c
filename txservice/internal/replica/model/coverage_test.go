package model

import (
	"errors"
	"testing"

	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// rarePath is something that a test must reach, or its passing says little.
type rarePath string

const (
	voidEntry        rarePath = "a void entry"
	adoption         rarePath = "a value adopted"
	gapFilled        rarePath = "a gap filled"
	valueFetched     rarePath = "a value fetched"
	logPulled        rarePath = "the log pulled up to a floor"
	learnedByEar     rarePath = "a decision by a leader's word"
	termOutbid       rarePath = "a term ended by a vote"
	termOverruled    rarePath = "a term ended by another value"
	termAtBoundary   rarePath = "a term ended by a change of sites"
	termSkipped      rarePath = "a term ended by a skip"
	lastNotice       rarePath = "a notice as a term ends"
	fullPipeline     rarePath = "three positions in flight"
	chosenTwice      rarePath = "a value chosen at two ballots"
	newSitesChoose   rarePath = "a value chosen by new sites"
	sharedEntry      rarePath = "an entry with several transactions"
	announced        rarePath = "a decision by a client's word"
	leaderAlive      rarePath = "a campaign ended by the pre-vote"
	logAwaited       rarePath = "a catch-up before a prepare"
	handover         rarePath = "a handover"
	forwardRefused   rarePath = "a forwarded commit refused"
	conflict         rarePath = "an abort"
	decidedAlone     rarePath = "a term of the survivor of two"
	siblingSkipped   rarePath = "a skip to another service's floor"
	snapshot         rarePath = "a snapshot"
	judgedFromStore  rarePath = "a fate read from evicted entries"
	ringFull         rarePath = "a vote beyond the ring"
	storeHoldsLeader rarePath = "a leader held up by its store"
)

// coverage counts how often each rare path was taken.
type coverage map[rarePath]int

func (c coverage) hitIf(taken bool, path rarePath) {
	if taken {
		c[path]++
	}
}

// noteStep counts the paths that show in one step of a replica.
func (c coverage) noteStep(event replica.Event, ready *replica.Ready) {
	newSites := false
	for _, e := range ready.Decided {
		c.hitIf(e.Void, voidEntry)
		c.hitIf(len(e.Entry.Txs) > 1, sharedEntry)
		newSites = e.Chain.Members.Epoch > 1
	}
	decided := len(ready.Decided) > 0
	switch event.(type) {
	case replica.Proposal:
		c.hitIf(decided, learnedByEar)
	case replica.Announcement:
		c.hitIf(decided, announced)
		c.hitIf(ready.TermEnded && !newSites, termOverruled)
	case replica.Decision:
		c.hitIf(ready.TermEnded && !newSites, termOverruled)
	case replica.Skip:
		c.hitIf(ready.TermEnded, termSkipped)
	case replica.Vote:
		c.hitIf(ready.TermEnded && decided, termAtBoundary)
		c.hitIf(ready.TermEnded && !decided, termOutbid)
	case replica.Fetched:
		c.hitIf(ready.TermBegan, valueFetched)
	case replica.Invitation:
		c.hitIf(ready.Task != nil, handover)
	case replica.Polled:
		_, waits := ready.Task.(replica.AwaitLog)
		c.hitIf(waits, logAwaited)
		c.hitIf(errors.Is(ready.CampaignErr, replica.ErrLeaderAlive), leaderAlive)
	}
	_, pulls := ready.Task.(replica.PullLog)
	c.hitIf(pulls, logPulled)
	c.hitIf(ready.TermEnded && len(ready.Send) > 0, lastNotice)
}

func (c coverage) require(t *testing.T, paths ...rarePath) {
	t.Helper()
	for _, path := range paths {
		if c[path] == 0 {
			t.Errorf("never reached: %s", path)
		}
	}
}
