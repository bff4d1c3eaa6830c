package peers_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

var (
	progress = &wire.Request{Group: "g", Progress: &wire.Progress{}}
	allSites = scripted.Members().Sites()
)

func standsAsItself(site string, _ *wire.Request) *wire.Reply {
	return &wire.Reply{Standing: &wire.Standing{Voter: scripted.Voter(site)}}
}

func everyReply(peers.Result) bool { return true }

func TestMajorityEndsOnceTheResultIsCertain(t *testing.T) {
	for name, c := range map[string]struct {
		willing []string
		needed  int
		want    error
	}{
		"enough agree":      {[]string{"a", "b"}, 2, nil},
		"too many refuse":   {nil, 2, peers.ErrNoMajority},
		"too few are asked": {allSites, 4, peers.ErrNoMajority},
	} {
		t.Run(name, func(t *testing.T) {
			scripted.Run(t, func(s *scripted.Sites) {
				s.Script(standsAsItself, c.willing...)
				s.Net.Cut("a", "c")
				poll := s.Peers.Poll(s.T.Context(), allSites, progress)
				if err := poll.Majority(s.Within(scripted.Timeout/2), c.needed, everyReply); !errors.Is(err, c.want) {
					s.T.Errorf("got %v, want %v without a wait for the silent site", err, c.want)
				}
			})
		})
	}
}

func TestGatherGoesOnWhereItStopped(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		s.Script(standsAsItself, allSites...)
		s.SetRoundTrip("c", 200*time.Millisecond)
		var heard []string
		note := func(r peers.Result) bool {
			heard = append(heard, r.From.Site)
			return false
		}
		poll := s.Peers.Poll(s.T.Context(), allSites, progress)
		if err := poll.Gather(s.Within(100*time.Millisecond), note); !errors.Is(err, context.DeadlineExceeded) {
			s.T.Errorf("a wait that ran out of time gave %v", err)
		}
		if !slices.Equal(poll.Pending(), []string{"c"}) {
			s.T.Errorf("pending are %v, want only the far site", poll.Pending())
		}
		if err := poll.Gather(s.T.Context(), note); !errors.Is(err, peers.ErrNoMajority) {
			s.T.Errorf("a wait that ran out of results gave %v", err)
		}
		if want := []string{"a", "b", "c"}; !slices.Equal(heard, want) || !slices.Equal(allSites, want) {
			s.T.Errorf("heard %v, and left the caller's list as %v", heard, allSites)
		}
	})
}

func TestStandingsCountOnlyTheMembersThemselves(t *testing.T) {
	for name, c := range map[string]struct {
		ofB   wire.Standing
		cause string
	}{
		"a new incarnation": {wire.Standing{Voter: txlog.Voter{Site: "b", Incarnation: 2}}, "site b does not vote until it is rebuilt"},
		"another member":    {wire.Standing{Voter: scripted.Voter("a")}, "site b does not vote until it is rebuilt"},
		"the caller's test": {wire.Standing{Voter: scripted.Voter("b"), Floor: 7}, "site b is at position 7"},
	} {
		t.Run(name, func(t *testing.T) {
			scripted.Run(t, func(s *scripted.Sites) {
				ask := func() ([]*wire.Standing, error) {
					return s.Peers.Standings(s.T.Context(), scripted.Members(), progress, func(r *wire.Reply) bool { return r.Standing.Floor == 0 })
				}
				s.Script(standsAsItself, "a")
				s.Reply(&wire.Reply{Standing: &c.ofB}, "b")
				s.SetRoundTrip("c", 50*time.Millisecond)
				_, err := ask()
				if !errors.Is(err, peers.ErrNoMajority) || !strings.Contains(err.Error(), c.cause+"; site c: refused") {
					s.T.Errorf("got %v, want the cause at each of b and c", err)
				}

				s.Script(standsAsItself, "c")
				if got, err := ask(); err != nil || len(got) != 2 || got[0].Voter.Site != "a" || got[1].Voter.Site != "c" {
					s.T.Errorf("got %v, %v; want the standings of a and c", got, err)
				}
			})
		})
	}
}

func TestReplyWithoutItsStandingIsAFailure(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		s.Reply(&wire.Reply{}, allSites...)
		if _, err := s.Peers.Standings(s.T.Context(), scripted.Members(), progress, nil); !errors.Is(err, peers.ErrNoMajority) {
			s.T.Errorf("got %v", err)
		}
	})
}
