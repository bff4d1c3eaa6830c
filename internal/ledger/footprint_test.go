package ledger

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

var (
	keys  = []string{"", "a", "b", "c"}
	attrs = []string{"", "x", "y"}
)

type work struct {
	reads  txlog.ReadSet
	writes []txlog.Write
	part   bool
}

func (w work) footprint() Footprint {
	if w.part {
		return FootprintOf(&txlog.Tx{Reads: w.reads, Part: &txlog.Part{Writes: w.writes}})
	}
	return FootprintOf(&txlog.Tx{Reads: w.reads, Writes: w.writes})
}

func anyWork(t *rapid.T) (w work) {
	key, attr := rapid.SampledFrom(keys), rapid.SampledFrom(attrs)
	for range rapid.IntRange(0, 4).Draw(t, "steps") {
		k, a := key.Draw(t, "key"), attr.Draw(t, "attr")
		switch step := rapid.IntRange(0, 7).Draw(t, "step"); step {
		case 0:
			w.reads.Cells = append(w.reads.Cells, txlog.Cell{Key: k, Attr: a})
		case 1:
			w.reads.Ranges = append(w.reads.Ranges, txlog.Row(k))
		case 2:
			w.reads.Ranges = append(w.reads.Ranges, txlog.Range{From: k, To: key.Draw(t, "to")})
		case 3, 4:
			w.writes = append(w.writes, txlog.Write{Key: k, Attr: a, Adds: []txlog.Add{{Bounded: step == 3}}})
		default:
			w.writes = append(w.writes, txlog.Write{Kind: txlog.WriteKind(step - 5), Key: k, Attr: a})
		}
	}
	w.reads.Normalize()
	w.part = rapid.Bool().Draw(t, "part")
	return w
}

// uses says what the work does to one cell. Only increments that can share it count as adds.
func (w work) uses(key, attr string) (reads, adds, writes bool) {
	for _, c := range w.reads.Cells {
		reads = reads || c == txlog.Cell{Key: key, Attr: attr}
	}
	for _, r := range w.reads.Ranges {
		reads = reads || r.Contains(key)
	}
	for _, write := range w.writes {
		switch {
		case write.Key != key || write.Kind != txlog.DeleteRow && write.Attr != attr:
		case w.part && len(write.Adds) > 0 && !write.Adds[0].Bounded:
			adds = true
		default:
			writes = true
		}
	}
	return reads, adds, writes
}

func TestFootprintsExcludeAsCellByCell(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 50 {
			a, b := anyWork(t), anyWork(t)
			var changes, excludes bool
			for _, key := range keys {
				for _, attr := range attrs {
					aReads, aAdds, aWrites := a.uses(key, attr)
					bReads, bAdds, bWrites := b.uses(key, attr)
					changes = changes || (aAdds || aWrites) && bReads
					excludes = excludes || aWrites && (bReads || bAdds || bWrites) || aAdds && (bReads || bWrites) || aReads && (bAdds || bWrites)
				}
			}
			var locks lockSet
			gone, held := &Row{slot: 1, footprint: new(b.footprint())}, &Row{slot: 2, footprint: new(b.footprint())}
			locks.add(gone)
			locks.add(held)
			locks.remove(gone)
			if near := locks.near(new(a.footprint())); slices.Contains(near, gone) || excludes && !slices.Contains(near, held) {
				t.Fatalf("the lock %+v is not found near %+v, or found after its end", b, a)
			}
			fa, fb := a.footprint(), b.footprint()
			if fa.Changes(&fb) != changes || fa.Excludes(&fb) != excludes {
				t.Fatalf("%+v and %+v: want changes %v and excludes %v", a, b, changes, excludes)
			}
		}
	})
}

func TestDropExcludesWhateverTouchesAnything(t *testing.T) {
	drop, nothing := FootprintOf(&txlog.Tx{Drop: true}), NewFootprint(txlog.ReadSet{}, nil)
	rapid.Check(t, func(t *rapid.T) {
		w := anyWork(t)
		f := w.footprint()
		if want := !w.reads.Empty() || len(w.writes) > 0; drop.Excludes(&f) != want || f.Excludes(&drop) != want || f.Excludes(&nothing) {
			t.Fatalf("%+v: want %v", w, want)
		}
	})
}
