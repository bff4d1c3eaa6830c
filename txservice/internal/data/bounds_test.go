package data

import (
	"errors"
	"reflect"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestChangeOfBoundsKeepsAnotherServicesChange(t *testing.T) {
	run(t, func(r *rig) {
		old := r.stored.Bounds()
		r.beforeNext(memstore.Swap, func() { r.collectElsewhere(5) })
		r.changeBounds(func(b *Bounds) { b.Writes = 7 })
		for _, b := range []*Bounds{r.stored.Bounds(), newService(r.T, r.disk).stored.Bounds()} {
			if b.Collected != 5 || b.Writes != 7 {
				r.Errorf("got %+v", b)
			}
		}
		if !reflect.DeepEqual(*old, Bounds{}) {
			r.Errorf("bounds that a reader holds became %+v", old)
		}
	})
}

func TestBoundsCountOnlyOnceStoredAndAreStoredOnlyIfNew(t *testing.T) {
	run(t, func(r *rig) {
		r.changeBounds(func(b *Bounds) { b.Collected = 5 })
		r.on(memstore.Swap, fail)
		r.changeBounds(func(b *Bounds) { b.Collected = 5 })
		if _, err := r.stored.ChangeBounds(r.Context(), func(b *Bounds) { b.Collected = 6 }); err == nil || r.stored.Bounds().Collected != 5 {
			r.Errorf("after a swap that failed: %+v, %v", r.stored.Bounds(), err)
		}
	})
}

func TestBoundsThatAreGoneOrSpoiltStopTheService(t *testing.T) {
	for name, spoil := range map[string]func(*rig){
		"gone":   func(r *rig) { r.lose(memstore.Records) },
		"spoilt": func(r *rig) { _, _ = r.shared.Store.Swap(r.Context(), "bounds/g", 0, store.Change{Head: []byte{0xff}}) },
	} {
		run(t, func(r *rig) {
			spoil(r)
			if _, err := r.stored.LoadBounds(r.Context()); !errors.Is(err, store.ErrDamaged) || !r.shared.Scope.Stopped() {
				r.Errorf("%s: got %v", name, err)
			}
		})
	}
}
