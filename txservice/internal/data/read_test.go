package data

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// threeVersions commits the values 1, 2 and 3 at those positions.
func (r *rig) threeVersions() txlog.Chain {
	r.commit(put("k", "a", "1"))
	r.commit(put("k", "a", "2"))
	return r.commit(put("k", "a", "3"))
}

func TestReadWaitsForItsPositionUnlessThatIsFalselyClaimed(t *testing.T) {
	run(t, func(r *rig) {
		time.AfterFunc(timeout/2, func() {
			r.decide(put("k", "a", "1"))
			r.applier.Start()
		})
		r.expect(cell(1), "k.a=1")

		errClaim := errors.New("no such position")
		r.claimErr = errClaim
		if _, err := r.read(cell(2)); !errors.Is(err, errClaim) {
			r.Errorf("got %v", err)
		}
	})
}

func TestBelowTheHorizonOnlyACopyMayRead(t *testing.T) {
	run(t, func(r *rig) {
		r.threeVersions()
		r.change(func() { r.status.Horizon = 2 })
		if _, err := r.read(cell(1)); wire.CodeOf(err) != wire.TooOld {
			r.Errorf("got %v", err)
		}
		r.expect(cell(2), "k.a=2")
		r.expect(&wire.Read{At: 1, Hold: true}, "k.a=1")
		if page := r.expect(&wire.Read{At: 1, OrLater: true}, "k.a=3"); page.At != 3 {
			r.Errorf("the newest page is at %d", page.At)
		}
	})
}

func TestReadThatRacedWithCollectionIsNeverReturned(t *testing.T) {
	run(t, func(r *rig) {
		r.threeVersions()
		r.beforeNext(memstore.Get, func() { r.collectElsewhere(3) })
		// It lies above the horizon that this service knows, so another site may serve it.
		if page, err := r.read(cell(1)); err == nil || wire.CodeOf(err) != wire.Unavailable {
			r.Errorf("got %+v, %v", page, err)
		}
	})
}

func TestReadThatRacedWithASnapshotIsRepeated(t *testing.T) {
	run(t, func(r *rig) {
		r.commit(put("gone", "a", "1"))
		r.skip(put("k", "a", "2"))
		r.beforeNext(memstore.Scan, func() {
			newService(r.T, r.disk).changeBounds(func(b *Bounds) { b.Base, b.Collected = 2, 2 })
		})
		r.expect(&wire.Read{At: 2}, "k.a=2")
	})
}

func TestReadIsNotReturnedUnlessItsBoundsCanBeChecked(t *testing.T) {
	run(t, func(r *rig) {
		r.threeVersions()
		r.on(memstore.Load, fail)
		if _, err := r.read(cell(1)); !errors.Is(err, memstore.ErrInjected) {
			r.Errorf("got %v", err)
		}
	})
}

func TestFullPageSaysWhereToGoOnAndIsNotCached(t *testing.T) {
	run(t, func(r *rig) {
		half := strings.Repeat("v", pageBytes/2)
		r.skip(put("k", "a", half), put("k", "b", half), put("k", "c", "small"), put("l", "a", "next"))
		page, err := r.read(&wire.Read{At: 1, From: txlog.Cell{Key: "k"}, Attrs: []string{"a", "b", "c"}})
		if err != nil || len(page.Cells) != 2 || page.Next == nil || *page.Next != (txlog.Cell{Key: "k", Attr: "c"}) {
			r.Fatalf("got %d cells, and next %v: %v", len(page.Cells), page.Next, err)
		}
		r.expect(&wire.Read{At: 1, From: txlog.Cell{Key: "k"}, Attrs: []string{"c"}}, "k.c=small")

		page = r.expect(&wire.Read{At: 1, From: *page.Next, Rows: 1}, "k.c=small")
		if page.Next == nil {
			r.Fatal("a page that ends at its limit of rows counts as the last")
		}
		r.expect(&wire.Read{At: 1, From: *page.Next}, "l.a=next")
	})
}

func TestReadThatNoClientWouldSendIsRefused(t *testing.T) {
	// The end of a row is its key and one more byte.
	longest := strings.Repeat("k", txlog.MaxKey+1)
	if err := CheckRead(&wire.Read{From: txlog.Cell{Key: longest}, To: longest, Attrs: []string{"a", "b"}}); err != nil {
		t.Errorf("the longest keys are refused: %v", err)
	}
	for name, req := range map[string]*wire.Read{
		"unsorted attributes": {Attrs: []string{"b", "a"}},
		"a long attribute":    {Attrs: []string{strings.Repeat("a", txlog.MaxAttr+1)}},
		"a long start":        {From: txlog.Cell{Key: longest + "k"}},
		"a long end":          {To: longest + "k"},
	} {
		if err := CheckRead(req); wire.CodeOf(err) != wire.Invalid {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
