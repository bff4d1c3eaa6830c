package replica

import (
	"errors"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

func TestRouting(t *testing.T) {
	b, c, sick := leadOf("b", 1), leadOf("c", 2), errors.New("sick")
	seen, campaign := LeadSeen{Lead: b}, Route{Way: AwaitCampaign}
	for name, test := range map[string]struct {
		before []Event
		quiet  time.Duration
		submit Submit
		want   Route
		yields bool
	}{
		"no leader":              {want: campaign},
		"no leader, forwarded":   {submit: Submit{Forwarded: true}, want: campaign},
		"no leader, unfit":       {submit: Submit{Outlook: Outlook{Unfit: sick}}, want: Route{Way: Refuse, Err: sick}},
		"a leader":               {before: []Event{seen}, want: Route{Way: Forward, Leader: b}},
		"a leader, unfit":        {before: []Event{seen}, submit: Submit{Outlook: Outlook{Unfit: sick}}, want: Route{Way: Forward, Leader: b}},
		"a leader, forwarded":    {before: []Event{seen}, submit: Submit{Forwarded: true}, want: Route{Way: Refuse, Err: ErrNotLeader}},
		"a campaign under way":   {before: []Event{Submit{}, seen}, submit: Submit{Forwarded: true}, want: campaign},
		"its own term has ended": {before: []Event{seen}, submit: Submit{Forwarded: true, Outlook: Outlook{LeaderIsSelf: true}}, want: campaign},
		"the survivor of two":    {before: []Event{seen}, submit: Submit{Outlook: Outlook{Alone: true}}, want: campaign},
		"out of reach":           {before: []Event{seen}, submit: Submit{Outlook: Outlook{LeaderOutOfReach: true}}, want: campaign, yields: true},
		"it refuses":             {before: []Event{seen, Refusal{By: b}}, want: campaign, yields: true},
		"it names another":       {before: []Event{seen, Refusal{By: b, Named: &c}}, want: Route{Way: Forward, Leader: c}},
		"lost to the client": {
			before: []Event{seen}, quiet: timeout / 2, submit: Submit{Outlook: Outlook{LeaderLostToClient: true}}, want: Route{Way: Forward, Leader: b},
		},
		"lost to the client, and quiet": {
			before: []Event{seen}, quiet: timeout/2 + 1, submit: Submit{Outlook: Outlook{LeaderLostToClient: true}}, want: campaign, yields: true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t)
			for _, event := range test.before {
				s.step(event)
			}
			s.wait(test.quiet)
			ready := s.step(test.submit)
			turn, _ := ready.Task.(AwaitTurn)
			expect(s, "route", ready.Route, test.want)
			expect(s, "yields", turn.Yield, test.yields)
		})
	}
}

func TestForgetfulSiteCampaignsOnlyIfItCouldWin(t *testing.T) {
	for sites, want := range map[string]Route{"ab": {Way: Refuse, Err: errMustRebuild}, "abc": {Way: AwaitCampaign}} {
		s := scriptFrom(t, txlog.Genesis("g", members(1, sites)))
		expect(s, "route", s.step(Submit{Outlook: Outlook{Forgetful: true}}).Route, want)
	}
}

func TestOnlyThePresentLeadersWorkEndsItsQuiet(t *testing.T) {
	s := newScript(t)
	s.step(LeadSeen{Lead: leadOf("c", 2)})
	s.wait(time.Second)
	s.hearChosen(leadOf("b", 1), 0)
	expect(s, "quiet", s.LeaderQuietFor(s.clock), time.Second)
	s.hearChosen(leadOf("c", 2), 0)
	expect(s, "quiet", s.LeaderQuietFor(s.clock), 0)
	expect(s, "heard", s.LeaderHeardAt(), s.clock)
}
