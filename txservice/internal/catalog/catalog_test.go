package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
)

const (
	timeout = 2 * time.Second
	// openTime is how long every try at opening a group takes.
	openTime = 100 * time.Millisecond
	idleTime = time.Minute
	maxOpen  = 2 * maxVisits
)

var errCannotOpen = errors.New("cannot open")

// rig is a catalog, and a record of what it did to its groups.
type rig struct {
	*Catalog[*fakeGroup, *fakeMemo]
	t *testing.T

	mu     sync.Mutex
	events []string
	// prepare, if set, changes each group as it opens.
	prepare func(*fakeGroup)
}

// withRig opens each group unless refuse, which may be nil, says otherwise.
func withRig(t *testing.T, refuse func(name txlog.Group, create bool) bool, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		open := func(name txlog.Group, create bool, memo *fakeMemo) (*fakeGroup, error) {
			r.note("open %s", name)
			time.Sleep(openTime)
			if refuse != nil && refuse(name, create) {
				return nil, errCannotOpen
			}
			g := &fakeGroup{rig: r, name: name, from: memo}
			if r.prepare != nil {
				r.prepare(g)
			}
			return g, nil
		}
		r.Catalog = New(Options[*fakeGroup, *fakeMemo]{
			Scope: worktest.Scope(t, timeout), Open: open, IdleTime: idleTime, MaxOpen: maxOpen,
			Due: func(m *fakeMemo, now time.Time) bool { return !m.dueAt.IsZero() && now.After(m.dueAt) },
		})
		test(r)
	})
}

func (r *rig) note(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, fmt.Sprintf(format, args...))
}

// expectEvents lets a try at opening end, and checks what happened since the last call.
func (r *rig) expectEvents(want ...string) {
	r.t.Helper()
	time.Sleep(openTime + time.Millisecond)
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.events, want) {
		r.t.Errorf("got %q, want %q", r.events, want)
	}
	r.events = nil
}

func (r *rig) expectGet(ctx context.Context, name txlog.Group, create bool, want error) (got *fakeGroup) {
	r.t.Helper()
	err := r.Use(ctx, name, create, func(g *fakeGroup) error {
		got = g
		return nil
	})
	if !errors.Is(err, want) || err == nil && got.name != name {
		r.t.Errorf("getting %s gave %v, %v; want the error %v", name, got, err, want)
	}
	return got
}

func (r *rig) opened(name txlog.Group) *fakeGroup {
	r.t.Helper()
	return r.expectGet(r.t.Context(), name, false, nil)
}

func (r *rig) isOpen(name txlog.Group) bool {
	o := r.holdIfOpen(name)
	if o != nil {
		o.release()
	}
	return o != nil
}

type fakeGroup struct {
	rig  *rig
	name txlog.Group
	move uint64
	// An idle group may still be working.
	idle, working bool
	// from is the memo that it opened with, and memo the one that it leaves.
	from *fakeMemo
	memo fakeMemo
}

type fakeMemo struct {
	decided txlog.Position
	dueAt   time.Time
}

func (m *fakeMemo) Tip() wire.GroupTip { return wire.GroupTip{Decided: m.decided} }

func (g *fakeGroup) StartCatchUp(p txlog.Position)     { g.rig.note("catch up %s to %d", g.name, p) }
func (g *fakeGroup) Tick()                             { g.rig.note("tick %s", g.name) }
func (g *fakeGroup) Describe() (wire.GroupTip, uint64) { return wire.GroupTip{Group: g.name}, g.move }
func (g *fakeGroup) LastMove() uint64                  { return g.move }
func (g *fakeGroup) Idle() bool                        { return g.idle }
func (g *fakeGroup) AtRest() bool                      { return g.idle && !g.working }
func (g *fakeGroup) Retire() (*fakeMemo, bool)         { return &g.memo, g.AtRest() }

func (g *fakeGroup) CountAsMoved() {
	if g.rig.byName[g.name].open.group != g {
		g.rig.t.Errorf("a peer's cursor could pass the move of %s before the group is listed", g.name)
	}
	g.rig.note("move %s", g.name)
}

func TestGroupIsOpenedOnceHoweverManyAsk(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		var askers sync.WaitGroup
		r.Expect("g", 0)
		for range 10 {
			askers.Go(func() { r.expectGet(r.t.Context(), "g", false, nil) })
		}
		askers.Wait()
		r.expectGet(r.t.Context(), "g", true, nil)
		r.expectEvents("open g", "catch up g to 0", "move g", "tick g")
	})
}

func TestOpeningOutlastsARequestThatGivesUp(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		hurry, cancel := context.WithTimeout(r.t.Context(), openTime/2)
		defer cancel()
		r.expectGet(hurry, "g", false, context.DeadlineExceeded)
		r.expectGet(hurry, "g", false, context.DeadlineExceeded)
		r.expectEvents("open g", "move g")
	})
}

func TestWriterThatJoinedAFailedTryStillCreatesTheGroup(t *testing.T) {
	withRig(t, func(_ txlog.Group, create bool) bool { return !create }, func(r *rig) {
		go r.expectGet(r.t.Context(), "new", false, errCannotOpen)
		synctest.Wait()
		r.expectGet(r.t.Context(), "new", true, nil)
		r.expectEvents("open new", "open new", "move new")
	})
}

func TestExpectedGroupCatchesUpWithTheHighestPositionHeardOf(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.Expect("g", 9)
		r.Expect("g", 4)
		r.expectEvents("open g", "catch up g to 9", "move g", "tick g")
		r.Expect("g", 12)
		r.Tick()
		r.expectEvents("catch up g to 12", "tick g")
	})
}

func TestGroupThatFailedIsTriedAgainAfterAPause(t *testing.T) {
	var mended atomic.Bool
	withRig(t, func(txlog.Group, bool) bool { return !mended.Load() }, func(r *rig) {
		r.Expect("g", 9)
		r.expectEvents("open g")
		r.Tick()
		r.expectEvents()

		mended.Store(true)
		time.Sleep(timeout / 4)
		r.Tick()
		r.Tick()
		r.expectEvents("open g", "catch up g to 9", "move g", "tick g")
	})
}

func TestGroupsThatHangHoldUpNoOther(t *testing.T) {
	hang := func(name txlog.Group, _ bool) bool {
		if name != "sound" {
			time.Sleep(time.Hour)
		}
		return false
	}
	withRig(t, hang, func(r *rig) {
		for i := range 20 { // more than open at once
			r.Expect(txlog.Group(fmt.Sprint(i)), 0)
		}
		r.Expect("sound", 0)
		time.Sleep(2 * timeout)
		if !r.isOpen("sound") {
			r.t.Error("the sound group is not open")
		}
	})
}

func TestSystemGroupMakesTheCatalogReadyAndIsListedFirst(t *testing.T) {
	var mended atomic.Bool
	withRig(t, func(txlog.Group, bool) bool { return !mended.Load() }, func(r *rig) {
		if err := r.OpenSystem(); err == nil || r.Ready() {
			r.t.Fatalf("a failed try gave %v, and ready is %t", err, r.Ready())
		}
		mended.Store(true)
		if err := r.OpenSystem(); err != nil || !r.Ready() {
			r.t.Fatalf("a good try gave %v, and ready is %t", err, r.Ready())
		}
		r.opened("still").move = 7
		r.opened("moved").move = 8
		var listed []txlog.Group
		for tip := range r.Tips(7) {
			listed = append(listed, tip.Group)
		}
		if !slices.Equal(listed, []txlog.Group{txlog.System, "moved"}) {
			r.t.Errorf("it lists %q", listed)
		}
	})
}

func TestIdleGroupsTakeTurnsAtTicks(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		x, y := r.opened("x"), r.opened("y")
		r.expectEvents("open x", "move x", "open y", "move y")
		x.idle, y.idle = true, true
		for range 2 * idleTicks {
			r.Tick()
		}
		r.expectEvents("tick y", "tick x", "tick y", "tick x")
		x.idle = false
		r.Tick()
		r.Tick()
		r.expectEvents("tick x", "tick x")
	})
}
