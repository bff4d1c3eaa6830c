package data

import (
	"runtime"
	"testing"
	"testing/synctest"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

var deleteRow = txlog.Write{Kind: txlog.DeleteRow, Key: "k"}

func TestWritesAndFillsAreReadWithoutTheStore(t *testing.T) {
	run(t, func(r *rig) {
		r.skip(put("k", "a", "filled"), put("k", "b", ""), put("k", "d", "doomed"))
		all := &wire.Read{At: 1, From: txlog.Cell{Key: "k"}, Attrs: []string{"a", "b", "c", "d"}}
		r.expect(all, "k.a=filled", "k.b=", "k.d=doomed")
		r.commit(txlog.Write{Kind: txlog.DeleteAttr, Key: "k", Attr: "d"}, put("k", "e", "written"))

		r.on(memstore.Get, fail)
		all.At, all.Attrs = 2, append(all.Attrs, "e")
		r.expect(all, "k.a=filled", "k.b=", "k.e=written")
	})
}

func TestCachedCellServesNoEarlierPositionAndNoOtherGroup(t *testing.T) {
	run(t, func(r *rig) {
		r.commit(put("k", "a", "1"))
		r.commit(put("k", "a", "2"))
		r.expect(cell(1), "k.a=1")
		r.expect(cell(2), "k.a=2")

		other := r.open("other")
		other.commit()
		other.commit()
		other.expect(cell(2))
	})
}

func TestDeletedRowLeavesOnlyWhatItsEntryWroteAfterwards(t *testing.T) {
	run(t, func(r *rig) {
		r.commit(put("k", "a", "1"), put("k", "b", "1"))
		r.commit(deleteRow, put("k", "b", "2"))
		r.expect(cell(2))
		r.on(memstore.Get, fail)
		r.expect(&wire.Read{At: 2, From: txlog.Cell{Key: "k"}, Attrs: []string{"b"}}, "k.b=2")
	})
}

// Each race happens while a read at position 1 is in the store, and before its fill.
func TestFillNeverOutlivesALaterWriteOrASkip(t *testing.T) {
	second := put("k", "a", "2")
	for name, c := range map[string]struct {
		race func(*rig)
		want []string
	}{
		"an applied write":       {func(r *rig) { r.commit(second) }, []string{"k.a=2"}},
		"a decided write":        {func(r *rig) { r.decide(second) }, []string{"k.a=2"}},
		"a write since evicted":  {func(r *rig) { r.commit(second); r.evictAll() }, []string{"k.a=2"}},
		"a deletion of the row":  {func(r *rig) { r.commit(deleteRow) }, nil},
		"a skip":                 {func(r *rig) { r.skip(second) }, []string{"k.a=2"}},
		"a write to another row": {func(r *rig) { r.commit(put("other", "a", "2")) }, []string{"k.a=1"}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig) {
				r.skip(put("k", "a", "1"))
				r.beforeNext(memstore.Get, func() { c.race(r) })
				r.expect(cell(1), "k.a=1")
				r.applier.Start()
				r.expect(cell(2), c.want...)
			})
		})
	}
}

func TestWriteThatAFillDidNotSeeReachesTheCacheAfterIt(t *testing.T) {
	run(t, func(r *rig) {
		r.skip(put("k", "a", "1"))
		r.afterTail = func() {
			r.decide(put("k", "a", "2"))
			r.applier.Start()
			// The applier gets its chance to overtake. synctest cannot wait for a
			// goroutine that waits for a mutex.
			for range 1000 {
				runtime.Gosched()
			}
		}
		r.expect(cell(1), "k.a=1")
		r.expect(cell(2), "k.a=2")
	})
}

func TestSkipThatAFillDidNotSeeLeavesItBehind(t *testing.T) {
	run(t, func(r *rig) {
		r.skip(put("k", "a", "1"))
		r.afterTail = func() {
			r.skip(put("k", "a", "2"))
			// A read of nothing but the cache starts the new space, ahead of the fill.
			r.reader.Cache.get(r.Status().Skips, cell(2), &wire.Page{At: 2})
		}
		r.expect(cell(1), "k.a=1")
		r.expect(cell(2), "k.a=2")
	})
}

func TestCacheStartsOverAfterASkip(t *testing.T) {
	run(t, func(r *rig) {
		r.commit(put("k", "a", "1"))
		r.skip(put("k", "a", "2"))
		r.expect(cell(2), "k.a=2")
	})
}

func TestApplierThatASkipOvertookLeavesTheNewCacheAlone(t *testing.T) {
	run(t, func(r *rig) {
		r.decide(put("k", "a", "1"))
		r.afterTail = func() {
			r.skip(put("k", "a", "2"))
			r.expect(cell(2), "k.a=2")
		}
		r.applier.Start()
		synctest.Wait()
		r.expect(cell(2), "k.a=2")
	})
}

func TestServiceWithoutACacheReadsTheStore(t *testing.T) {
	run(t, func(r *rig) {
		r.shared.Cells = nil
		r.commit(put("k", "a", "1"), txlog.Write{Kind: txlog.DeleteRow, Key: "other"})
		r.expect(cell(1), "k.a=1")
	})
}
