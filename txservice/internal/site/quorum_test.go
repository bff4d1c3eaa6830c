package site

import (
	"reflect"
	"testing"

	logtest "github.com/sirupsen/logrus/hooks/test"

	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestOneOfTwoDecidesAloneOnlyIfTheOtherAnswersAsANewIncarnation(t *testing.T) {
	a, b, emptied := scripted.Voter("a"), scripted.Voter("b"), txlog.Voter{Site: "b", Incarnation: 2}
	answers := func(v txlog.Voter) *wire.Reply { return &wire.Reply{Site: &wire.Site{Voter: v}} }
	for name, c := range map[string]struct {
		self  txlog.Voter
		sites int
		reply *wire.Reply
		alone bool
	}{
		"the other was emptied":    {a, 2, answers(emptied), true},
		"the other is as it was":   {a, 2, answers(b), false},
		"the other is unavailable": {a, 2, scripted.Refusal(wire.Unavailable), false},
		"a third answers for it":   {a, 2, answers(scripted.Voter("c")), false},
		"both were emptied":        {txlog.Voter{Site: "a", Incarnation: 2}, 2, answers(emptied), false},
		"one of three was emptied": {a, 3, answers(emptied), false},
	} {
		scripted.Run(t, func(s *scripted.Sites) {
			log, _ := logtest.NewNullLogger()
			q, members := NewQuorum(func() txlog.Voter { return c.self }, s.Peers, log), scripted.Members()
			members.Members = members.Members[:c.sites]
			s.Reply(c.reply, "b")
			q.TryAlone(s.Within(timeout), members)

			want := members
			if c.alone {
				want.Members = members.Members[:1]
			}
			if got := q.Voters(members); !reflect.DeepEqual(got, want) || q.Alone(members) != c.alone {
				s.T.Errorf("%s: it needs %+v", name, got)
			}
			rebuilt := txlog.Membership{Epoch: 2, Members: []txlog.Member{{Voter: a}, {Voter: emptied}}}
			if q.Alone(rebuilt) || q.Alone(scripted.Members()) {
				s.T.Errorf("%s: it decides alone with the other rebuilt, or among three", name)
			}
		})
	}
}
