package replica

import (
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

func TestLeaderInvitesASiteThatTopsTwoIntervals(t *testing.T) {
	// A word is an interval's commits, each a letter for its site. The last follows
	// the first by the span.
	for name, c := range map[string]struct {
		intervals []string
		span      time.Duration
		invites   bool
	}{
		"three quarters twice": {[]string{"aabbbbbb", "ccbbbbbb"}, minIntervalTime, true},
		"once":                 {[]string{"bbbbbbbb"}, minIntervalTime, false},
		"less":                 {[]string{"bbbbbbbb", "aaabbbbb"}, minIntervalTime, false},
		"not in a row":         {[]string{"bbbbbbbb", "cccccccc", "bbbbbbbb"}, minIntervalTime, false},
		"too few":              {[]string{"bbbbbbb", "bbbbbbb"}, minIntervalTime, false},
		"a burst":              {[]string{"bbbbbbbb", "bbbbbbbb"}, minIntervalTime - 1, false},
		"the leader's own":     {[]string{"aaaaaaaa", "aaaaaaaa"}, minIntervalTime, false},
	} {
		t.Run(name, func(t *testing.T) {
			s, invited := newScript(t).elect(), false
			for _, commits := range c.intervals {
				for i, site := range commits {
					if i == len(commits)-1 {
						s.wait(c.span)
					}
					invited = s.step(Served{Site: string(site)}).Invite || invited
				}
			}
			expect(s, "invited", invited, c.invites)
		})
	}
}

func TestInvitationFromThePresentLeaderSkipsThePreVote(t *testing.T) {
	s, b := newScript(t), leadOf("b", 2)
	s.step(LeadSeen{Lead: b})
	expect(s, "task, for an earlier leader", s.step(Invitation{From: leadOf("c", 1)}).Task, nil)
	expect(s, "task, far behind", s.step(Invitation{From: b, Position: 4*txlog.Window + 1}).Task, nil)
	expect[Task](s, "task", s.step(Invitation{From: b, Position: 4 * txlog.Window}).Task, AwaitTurn{LeadSince: s.clock})
	expect(s, "next", taskOf(s.step(TurnCame{})), "prepare")
}
