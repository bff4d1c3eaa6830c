package gossip

import (
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
)

// moment is long enough for a few round trips, and well short of the next greeting.
const moment = scripted.Timeout / 8

func newGreeter(s *scripted.Sites, site *fakeSite) *Greeter {
	return &Greeter{Scope: worktest.Scope(s.T, scripted.Timeout), Peers: s.Peers, Contact: NewContact(site, s.Peers), Site: site, Groups: site}
}

// tells is a peer whose groups have each moved once, to position 7. It names one
// in each reply.
func tells(groups ...txlog.Group) scripted.Script {
	return func(site string, req *wire.Request) *wire.Reply {
		reply := &wire.Reply{Site: &wire.Site{Voter: scripted.Voter(site), Cursor: wire.Cursor{Process: 1, Move: req.Hello.Since.Move}}}
		if untold := groups[req.Hello.Since.Move:]; len(untold) > 0 {
			reply.Groups = []wire.GroupTip{{Group: untold[0], Decided: 7}}
			reply.Site.Cursor.Move++
			reply.Site.More = len(untold) > 1
		}
		return reply
	}
}

func TestEveryOtherServiceIsGreetedTwicePerTimeout(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		s.Script(tells(), "a", "b", "c")
		g := newGreeter(s, newSite())
		for range 12 {
			g.Tick()
			time.Sleep(scripted.Timeout / 4)
		}
		for site, want := range map[string]int{"a": 0, "b": 6, "c": 6} {
			if got := len(s.Asked(site, wire.KindHello)); got != want {
				s.T.Errorf("site %s had %d greetings in three timeouts, want %d", site, got, want)
			}
		}
	})
}

func TestSiteIsInTouchOnlyOnceItHasHeardAllThatMoved(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		s.Script(tells("x", "y", "z"), "b")
		site := newSite()
		g := newGreeter(s, site)
		s.SetRoundTrip("b", moment)
		g.Tick()
		for start := time.Now(); !g.Contact.InTouch(); time.Sleep(moment / 4) {
			if time.Since(start) > 5*moment {
				s.T.Fatal("it does not ask for the rest at once")
			}
		}
		if !site.expects(map[txlog.Group]txlog.Position{"x": 7, "y": 7, "z": 7}) {
			s.T.Error("it is in touch, and has not heard of every group")
		}
	})
}

func TestCursorPassesNoMoveBeforeGroupsCanBeOpened(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		s.Script(tells("x"), "b")
		site := newSite()
		site.unready.Store(true)
		g := newGreeter(s, site)
		g.Tick()
		time.Sleep(moment)
		if site.heard.Load() < 2 || g.Contact.InTouch() || !site.expects(nil) {
			s.T.Errorf("while the cluster forms it should greet eagerly and follow nothing; it heard %d replies", site.heard.Load())
		}
		site.unready.Store(false)
		time.Sleep(scripted.Timeout / 2)
		if !site.expects(map[txlog.Group]txlog.Position{"x": 7}) {
			s.T.Error("the move was lost")
		}
	})
}

func TestPeerThatFailsTheSitesCheckIsNotBelieved(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		wrong := &wire.Site{Voter: scripted.Voter("c"), Members: membership(2, "d")}
		s.Reply(&wire.Reply{Site: wrong, Groups: []wire.GroupTip{{Group: "x"}}}, "b")
		site := newSite()
		g := newGreeter(s, site)
		g.Tick()
		time.Sleep(moment)
		if len(s.Asked("b", wire.KindHello)) == 0 {
			s.T.Fatal("it was never greeted")
		}
		if site.heard.Load() > 0 || !site.expects(nil) || g.Contact.InTouch() || len(s.Peers.Services("d")) > 0 {
			s.T.Error("some of its reply was taken in")
		}
	})
}

func TestSiteIsGreetedOnlyWhileItIsANeighbour(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		s.Script(tells(), "b", "c")
		site := newSite()
		g := newGreeter(s, site)
		greetingsUnder := func(members txlog.Membership) int {
			before := len(s.Asked("c", wire.KindHello))
			site.members.Store(&members)
			g.Tick()
			time.Sleep(scripted.Timeout - moment)
			return len(s.Asked("c", wire.KindHello)) - before
		}
		first, removed, back := greetingsUnder(scripted.Members()), greetingsUnder(membership(2, "a", "b")), greetingsUnder(membership(3, "a", "b", "c"))
		if first != 2 || removed != 0 || back != 2 {
			s.T.Errorf("it had %d greetings as a member, %d once removed and %d once back", first, removed, back)
		}
	})
}
