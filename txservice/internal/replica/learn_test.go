package replica

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func (s *script) holds(p txlog.Position, value txlog.Value) bool {
	_, found := s.ValueAt(p, value.Hash)
	return found
}

func TestLearnerWaitsForAGapAndSaysThatItIsBehind(t *testing.T) {
	s, b := newScript(t), leadOf("b", 1)
	s.hear(b, 2, valueOf(2, 0))
	expect(s, "behind", s.hearChosen(b, 2).Behind, 2)
	s.expectTip(0)
	expect(s, "decided", len(s.hear(b, 1, valueOf(1, 0)).Decided), 2)
}

func TestNoticeCoversOnlyItsOwnBallot(t *testing.T) {
	s, b, c := newScript(t), leadOf("b", 1), leadOf("c", 2)
	s.hear(b, 1, valueOf(1, 0))
	s.hearChosen(c, 1)
	s.expectTip(0)
	expect(s, "the value", s.hear(c, 1, valueOf(2, 0)).Decided[0].Value, valueOf(2, 0))
}

func TestAnnouncementNeedsTheValueWithItsHash(t *testing.T) {
	s, client := newScript(t), paxos.Lead{Ballot: paxos.Ballot{Round: 1}}
	learn := Announcement{Learn: &wire.Learn{Position: 1, Hash: valueOf(2, 0).Hash}}
	s.hear(client, 1, valueOf(1, 0))
	expect(s, "behind", s.step(learn).Behind, 1)
	s.hear(client, 1, valueOf(2, 0))
	s.step(learn)
	s.expectTip(1)
	expect(s, "the lead", s.Lead(), paxos.Lead{})
}

func TestAnnouncedValueGivesWayToNoProposal(t *testing.T) {
	s, chosen := newScript(t), valueOf(1, 0)
	s.step(Announcement{Learn: &wire.Learn{Position: 2, Hash: chosen.Hash, Value: chosen}})
	s.hear(leadOf("b", 9), 2, valueOf(2, 0))
	s.learn(1, 0)
	s.expectTip(2)
	expect(s, "holds the announced value", s.holds(2, chosen), true)
}

func TestLearnerDropsItsLowestProposalAtEitherBound(t *testing.T) {
	for size, room := range map[int]txlog.Position{0: maxProposals, maxProposalBytes/6 - 1: 6} {
		s, value := newScript(t), valueOf(0, size)
		for p := range room {
			s.hear(leadOf("b", 1), p+1, value)
		}
		expect(s, "holds the first", s.holds(1, value), true)
		s.hear(leadOf("b", 1), room+1, value)
		expect(s, "holds the first, second and last", []bool{s.holds(1, value), s.holds(2, value), s.holds(room+1, value)}, []bool{false, true, true})
	}
}

func TestTipWaitsWhileTheBacklogIsFull(t *testing.T) {
	s, b := newScript(t), leadOf("b", 1)
	s.learn(4, maxBacklog/3)
	s.hear(b, 4, valueOf(4, 0))
	s.hearChosen(b, 4)
	s.expectTip(3)
	expect(s, "full, and lagging", s.BacklogFull() && s.StoreLags(), true)
	expect(s, "decided once there is room", len(s.applyThrough(1).Decided), 1)
}

func TestEvictionTakesTheOldestAndSparesWhatIsNotApplied(t *testing.T) {
	s := newScript(t)
	s.learn(4, 0)
	s.applyThrough(3)
	before, _ := s.EntriesFrom(1)
	oldest := func() (p txlog.Position) {
		for inMemory := false; !inMemory; _, inMemory = s.EntriesFrom(p) {
			p++
		}
		return p
	}
	s.step(Evict{Bytes: 1})
	expect(s, "the oldest in memory", oldest(), 2)
	s.step(Evict{Bytes: s.Memory()})
	expect(s, "the oldest in memory", oldest(), 4)
	expect(s, "memory", s.Memory(), before[3].memory())
	expect(s, "the start of an earlier result", before[0].Position, 1)
}

func TestSkipMovesTheTipOnlyIfItGoesBeyond(t *testing.T) {
	other := newScript(t)
	other.learn(5, 0)
	log, _ := other.EntriesFrom(1)

	s := newScript(t)
	s.learn(3, 0)
	s.elect()
	expect(s, "the term ended", s.step(Skip{To: log[1].Chain}).TermEnded, false)
	s.expectTip(3)
	expect(s, "the term ended", s.step(Skip{To: log[4].Chain}).TermEnded, true)
	s.expectTip(5)

	s.step(Skip{To: log[3].Chain})
	s.step(Applied{Through: log[2].Chain})
	expect(s, "applied", s.Applied().Position, 5)
	expect(s, "skips", s.Skips(), 2)
	expect(s, "memory", s.Memory(), 0)
}
