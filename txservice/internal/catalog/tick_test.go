package catalog

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// withIdleGroups is a rig whose groups are idle as they open, at position 5.
func withIdleGroups(t *testing.T, test func(*rig)) {
	withRig(t, nil, func(r *rig) {
		r.prepare = func(g *fakeGroup) { g.idle, g.memo.decided = true, 5 }
		test(r)
	})
}

func (r *rig) tickFor(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); r.Tick() {
		time.Sleep(timeout / 4)
	}
}

func (r *rig) expectOpen(name txlog.Group, want bool) {
	r.t.Helper()
	if r.isOpen(name) != want {
		r.t.Errorf("%q is open: %t", name, !want)
	}
}

func TestOnlyAGroupThatIsUnusedAndAtRestIsRetired(t *testing.T) {
	withIdleGroups(t, func(r *rig) {
		if err := r.OpenSystem(); err != nil {
			r.t.Fatal(err)
		}
		unused := r.opened("unused")
		r.opened("busy").idle = false
		r.opened("working").working = true
		_ = r.Use(r.t.Context(), "held", false, func(*fakeGroup) error {
			r.tickFor(idleTime - timeout)
			r.expectOpen("unused", true)
			r.opened("used")
			r.tickFor(2 * timeout)
			return nil
		})
		r.expectOpen("unused", false)
		for _, name := range []txlog.Group{txlog.System, "busy", "working", "held", "used"} {
			r.expectOpen(name, true)
		}
		if again := r.opened("unused"); again == unused || again.from != &unused.memo {
			r.t.Error("the group did not open anew from its memo")
		}
	})
}

func TestLeastRecentlyUsedGroupsMakeRoom(t *testing.T) {
	withIdleGroups(t, func(r *rig) {
		r.options.MaxOpen = 2
		for _, name := range []txlog.Group{"x", "y", "z", "x"} {
			r.opened(name)
			r.tickFor(timeout / 4)
		}
		r.tickFor(timeout)
		r.expectOpen("x", true)
		r.expectOpen("y", false)
		r.expectOpen("z", true)
	})
}

func TestRestingGroupIsStillToldOf(t *testing.T) {
	withIdleGroups(t, func(r *rig) {
		r.opened("g").move = 7
		r.tickFor(idleTime + timeout)
		told := func(since uint64) (tips []string) {
			for tip, move := range r.Tips(since) {
				tips = append(tips, fmt.Sprint(tip.Group, " ", tip.Decided, " ", move))
			}
			return tips
		}
		if !slices.Equal(told(6), []string{"g 5 7"}) || told(7) != nil {
			r.t.Errorf("peers are told %q since move 6, and %q since 7", told(6), told(7))
		}
		r.expectOpen("g", false)
	})
}

func TestRestingGroupOpensOnlyForNewsOrWork(t *testing.T) {
	withIdleGroups(t, func(r *rig) {
		r.Expect("g", 0)
		r.expectEvents("open g", "catch up g to 0", "move g", "tick g")
		r.expectOpen("g", false)
		r.Expect("g", 5)
		r.tickFor(idleTime)
		r.expectEvents()

		r.prepare = func(g *fakeGroup) {
			g.idle = true
			if g.from.dueAt.IsZero() {
				g.memo.dueAt = time.Now().Add(time.Hour)
			}
		}
		r.Expect("g", 6)
		r.expectEvents("open g", "catch up g to 6", "move g", "tick g")
		r.tickFor(time.Hour - timeout)
		r.expectEvents()
		r.tickFor(idleTime)
		r.expectEvents("open g", "catch up g to 0", "move g", "tick g")
	})
}

func TestOnlySoManyGroupsAreVisitedAtOnce(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		for i := range maxVisits + 10 {
			r.Expect(txlog.Group(fmt.Sprint(i)), 1)
		}
		r.tickFor(visitTimeouts * timeout / 2)
		if r.Open() != maxVisits {
			r.t.Errorf("%d groups are open, want %d", r.Open(), maxVisits)
		}
		r.opened("0").idle = true
		r.tickFor(timeout)
		if r.Open() != maxVisits+1 {
			r.t.Errorf("%d groups are open after one came to rest, want %d", r.Open(), maxVisits+1)
		}
		// Those that are stuck hold up the rest only for a while.
		r.tickFor(visitTimeouts * timeout)
		r.expectOpen(txlog.Group(fmt.Sprint(maxVisits+9)), true)
	})
}

func TestVisitedGroupRestsOnceItHasCaughtUp(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		opened := make(chan *fakeGroup, 1)
		r.prepare = func(g *fakeGroup) { opened <- g }
		r.Expect("g", 1)
		r.tickFor(timeout)
		r.expectOpen("g", true)
		(<-opened).idle = true
		r.tickFor(timeout)
		r.expectOpen("g", false)
	})
}

func TestSystemGroupDoesNotRestBeforeItIsHeld(t *testing.T) {
	withIdleGroups(t, func(r *rig) {
		if err := r.openOne(txlog.System, false, false); err != nil {
			t.Fatal(err)
		}
		r.tickFor(timeout)
		r.expectOpen(txlog.System, true)
	})
}
