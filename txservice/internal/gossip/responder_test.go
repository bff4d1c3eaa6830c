package gossip

import (
	"fmt"
	"iter"
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// responderRig is a responder, and groups that the test moves.
type responderRig struct {
	*scripted.Sites
	*Responder
	config cluster.Config
	// groups are in the order in which they opened. moveOf numbers their latest moves.
	groups   []txlog.Group
	moveOf   map[txlog.Group]uint64
	lastMove uint64
}

func withResponder(t *testing.T, test func(*responderRig)) {
	scripted.Run(t, func(s *scripted.Sites) {
		site, r := newSite(), &responderRig{Sites: s, config: cluster.New(nil), moveOf: map[txlog.Group]uint64{}}
		r.Responder = &Responder{
			Peers: s.Peers, Contact: NewContact(site, s.Peers), Site: site,
			Sickness: func() string { return "the disk hangs" }, Config: func() *cluster.Config { return &r.config },
			Process: 1, LastMove: func() uint64 { return r.lastMove }, Tips: r.tips,
		}
		r.move(txlog.System)
		test(r)
	})
}

func (r *responderRig) tips(since uint64) iter.Seq2[wire.GroupTip, uint64] {
	return func(yield func(wire.GroupTip, uint64) bool) {
		for _, name := range r.groups {
			if (name == txlog.System || r.moveOf[name] > since) && !yield(wire.GroupTip{Group: name}, r.moveOf[name]) {
				return
			}
		}
	}
}

func (r *responderRig) move(names ...txlog.Group) {
	for _, name := range names {
		if r.moveOf[name] == 0 {
			r.groups = append(r.groups, name)
		}
		r.lastMove++
		r.moveOf[name] = r.lastMove
	}
}

func (r *responderRig) hello(req wire.Hello) *wire.Reply {
	reply := new(wire.Reply)
	r.Hello(&req, reply)
	return reply
}

// expectMoves checks the groups that a greeting is told of, and returns the reply's site.
func (r *responderRig) expectMoves(since wire.Cursor, want ...txlog.Group) *wire.Site {
	r.T.Helper()
	reply := r.hello(wire.Hello{Since: &since})
	var got []txlog.Group
	for _, tip := range reply.Groups {
		got = append(got, tip.Group)
	}
	if !slices.Equal(got, want) {
		r.T.Errorf("since %+v it names %q, want %q", since, got, want)
	}
	return reply.Site
}

func TestGreetingNamesTheSystemGroupAndThenOnlyWhatMoved(t *testing.T) {
	withResponder(t, func(r *responderRig) {
		r.move("x", "y", "z")
		cursor := r.expectMoves(wire.Cursor{Process: 1, Move: 1}, txlog.System, "x", "y", "z").Cursor
		cursor = r.expectMoves(cursor).Cursor
		r.move("z", "x")
		r.expectMoves(cursor, txlog.System, "z", "x")
	})
}

func TestCursorOfAnotherProcessStartsFromTheBeginning(t *testing.T) {
	withResponder(t, func(r *responderRig) {
		r.move("x", txlog.System)
		r.expectMoves(wire.Cursor{Process: 2, Move: r.lastMove}, txlog.System, "x", txlog.System)
	})
}

func TestManyMovesComeInPagesThatLeaveNoneOut(t *testing.T) {
	withResponder(t, func(r *responderRig) {
		for i := range tipsPerHello {
			r.move(txlog.Group(fmt.Sprint(i)))
		}
		r.move("last")
		first := r.expectMoves(wire.Cursor{Process: 1, Move: 1}, r.groups[:1+tipsPerHello]...)
		if second := r.expectMoves(first.Cursor, txlog.System, "last"); !first.More || second.More {
			r.T.Errorf("more is %t and then %t", first.More, second.More)
		}
	})
}

func TestGreetingTellsOfSitesThatJoined(t *testing.T) {
	withResponder(t, func(r *responderRig) {
		r.hello(wire.Hello{Since: &wire.Cursor{}, Members: membership(2, "a", "d")})
		if got := r.Contact.Neighbours(); !slices.Contains(got, "d") {
			r.T.Errorf("the neighbours are %v", got)
		}
	})
}

func TestOperatorGetsTheStatusAndNoGroups(t *testing.T) {
	withResponder(t, func(r *responderRig) {
		r.config.WAN = []cluster.Link{{A: "a", B: "b", RTT: 90 * time.Millisecond, Jitter: time.Millisecond, Loss: 0.015}}
		reply := r.hello(wire.Hello{})
		site := reply.Site
		if site.Problem != "the disk hangs" || site.WAN != "a-b 90ms jitter 1ms loss 1.5%" || len(reply.Groups) > 0 {
			r.T.Errorf("got %+v, with the groups %v", site, reply.Groups)
		}
		if !slices.Equal(site.Peers, []wire.Peer{{Site: "b"}, {Site: "c"}}) || !slices.Equal(site.Keys, []string{cluster.Fingerprint(r.config.Keys[0])}) {
			r.T.Errorf("it shows the peers %v and the keys %v", site.Peers, site.Keys)
		}
	})
}
