package gossip

import (
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
)

func TestSiteIsInTouchForTwoTimeoutsAfterAMajoritysNews(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		site := newSite()
		site.members.Store(new(membership(1, "a", "b", "c", "d", "e")))
		c := NewContact(site, s.Peers)
		expect := func(when string, want bool) {
			if c.InTouch() != want {
				s.T.Errorf("%s, in touch is not %t", when, want)
			}
		}
		c.noteFollowed("b")
		c.noteFollowed("stranger")
		expect("with two of five", false)
		time.Sleep(scripted.Timeout)
		c.noteFollowed("c")
		expect("with three of five", true)
		time.Sleep(scripted.Timeout)
		expect("once the oldest news is stale", false)
		site.members.Store(new(membership(2, "a")))
		expect("as the only member", true)
	})
}

func TestNeighboursAreTheMembersUnlessThoseMayBeOutOfDate(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		site := newSite()
		site.members.Store(new(membership(2, "a", "b")))
		c := NewContact(site, s.Peers)
		expect := func(when string, want ...string) {
			if got := c.Neighbours(); !slices.Equal(got, want) {
				s.T.Errorf("%s, they are %v, want %v", when, got, want)
			}
		}
		expect("out of touch", "a", "b", "c")
		c.noteFollowed("b")
		c.hearMembers(membership(2, "a", "b"))
		expect("in touch", "a", "b")
		c.hearMembers(membership(3, "b", "d"))
		expect("after news of later members", "a", "b", "c", "d")
		site.members.Store(new(membership(3, "b", "d")))
		expect("as no member", "a", "b", "c", "d")
	})
}
