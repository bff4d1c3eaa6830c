package collect

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
)

// wholeSweep ends by recording in the bounds that the rows were visited.
var wholeSweep = []string{"apply", "floor", "bounds", "Trim", "Collect", "bounds"}

// withGarbage gives a group three versions of one cell, all within its horizon.
func withGarbage(t *testing.T, script func(*rig)) {
	run(t, func(r *rig) {
		r.write(time.Now(), "k", "k", "k")
		r.setHorizon(3)
		script(r)
	})
}

func TestSweepStoresTheFloorThenTheBoundsAndOnlyThenDeletes(t *testing.T) {
	withGarbage(t, func(r *rig) {
		r.tickFor(history)
		r.expectSteps(wholeSweep...)
		want := data.Bounds{Collected: 3, Writes: 3, Swept: 3, Rows: 1}
		if removed := r.shared.Counters.Collected.Load(); !reflect.DeepEqual(*r.Bounds(), want) || removed != 2 {
			r.Errorf("it removed %d versions, and left %+v", removed, r.Bounds())
		}
	})
}

func TestSweepStopsAtAStepThatFailsAndSoonGoesOn(t *testing.T) {
	for i, failing := range wholeSweep[:5] {
		withGarbage(t, func(r *rig) {
			r.failing = failing
			r.tickFor(pass)
			r.expectSteps(wholeSweep[:i+1]...)
			r.change(func() { r.failing = "" })
			r.tickFor(timeout)
			if b := r.Bounds(); b.Swept != 3 || !slices.Contains(r.steps, failing) {
				r.Errorf("after %s failed once, the steps %q left %+v", failing, r.steps, b)
			}
		})
	}
}

func TestVisitOfTheRowsResumesWhereItFailed(t *testing.T) {
	run(t, func(r *rig) {
		const rows = rowsPerStep + 10
		for i := range rows {
			r.write(time.Now(), fmt.Sprint(i), fmt.Sprint(i))
		}
		var calls int
		r.disk.Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Collect {
				calls++
			}
			if calls == 2 && op.Kind == memstore.Collect {
				return memstore.ErrInjected
			}
			return nil
		})
		if _, err := r.collect(wire.Collect{}); !errors.Is(err, memstore.ErrInjected) {
			r.Fatalf("got %v", err)
		}
		if removed, err := r.collect(wire.Collect{}); removed != 10 || calls != 3 || r.Bounds().Rows != rows || err != nil {
			r.Errorf("it removed %d more versions, after %d calls in all, and left %+v: %v", removed, calls, r.Bounds(), err)
		}
	})
}

func TestVisitOfManyRowsWaitsUntilWritesOrTimePayForIt(t *testing.T) {
	const rows = 3 * rowsPerSecond * uint64(pass/time.Second)
	withGarbage(t, func(r *rig) {
		r.bounds.Rows = rows
		r.tickFor(2 * pass)
		r.expectSteps("apply", "floor", "bounds", "Trim")
		r.tickFor(pass)
		r.expectSteps("Collect", "bounds")
	})
	withGarbage(t, func(r *rig) {
		r.bounds.Rows, r.entries[2].Writes = rows, rows/rowsPerWrite
		r.tickFor(pass)
		r.expectSteps(wholeSweep...)
	})
}

func TestGroupsWithGarbageShareWhatTimePaysFor(t *testing.T) {
	withGarbage(t, func(r *rig) {
		r.bounds.Rows = 2 * rowsPerSecond * uint64(pass/time.Second)
		r.shared.unswept.Add(1)
		r.tickFor(3 * pass)
		r.expectSteps("apply", "floor", "bounds", "Trim")
		r.tickFor(2 * pass)
		r.expectSteps("Collect", "bounds")
		if counted := r.shared.unswept.Load(); counted != 1 {
			r.Errorf("%d groups count as unswept, beside this one that is swept", counted)
		}
	})
}

func TestPinHoldsASweepBackUntilItEnds(t *testing.T) {
	withGarbage(t, func(r *rig) {
		r.tickFor(pass - timeout)
		r.pins.PinHistory(&wire.Read{At: 2, Hold: true}, 0)
		r.tickFor(pinTimeouts * timeout)
		if got := r.Bounds().Collected; got != 2 {
			r.Errorf("under a pin at 2, it collected up to %d", got)
		}
		r.tickFor(timeout)
		if got := r.Bounds().Collected; got != 3 {
			r.Errorf("after the pin, it collected up to %d", got)
		}
	})
}

func TestOperatorsSweepIgnoresPinsAndCost(t *testing.T) {
	withGarbage(t, func(r *rig) {
		r.bounds.Rows = 1 << 40
		r.pins.PinHistory(&wire.Read{At: 1, Hold: true}, 0)
		if removed, err := r.collect(wire.Collect{Sweep: true}); removed != 2 || err != nil {
			r.Errorf("it removed %d versions: %v", removed, err)
		}
	})
}

// hangingFloor rises once it is closed.
type hangingFloor chan struct{}

func (f hangingFloor) RaiseFloor(context.Context) error {
	<-f
	return nil
}

func TestSweepThatHangsOutlastsItsRequestAndHoldsUpNoHorizon(t *testing.T) {
	withGarbage(t, func(r *rig) {
		r.write(time.Now(), "k")
		release := make(hangingFloor)
		r.collector.parts.Floor = release
		if _, err := r.collect(wire.Collect{Sweep: true}); wire.CodeOf(err) != wire.Overloaded {
			r.Errorf("got %v", err)
		}
		r.tickFor(history + pass)
		r.expectHorizon("while the sweep hangs", 4)
		close(release)
		synctest.Wait()
		if got := r.Bounds().Collected; got != 3 {
			r.Errorf("the first sweep collected up to %d", got)
		}
	})
}
