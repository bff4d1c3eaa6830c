package feed

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

func TestIndexAgreesWithAList(t *testing.T) {
	key := rapid.StringOfN(rapid.RuneFrom([]rune("abc")), 0, 2, -1)
	rapid.Check(t, func(t *rapid.T) {
		var x index
		var list []*waiter
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				for range rapid.IntRange(1, 3).Draw(t, "count") {
					list = append(list, &waiter{})
					x.add(list[len(list)-1], txlog.Range{From: key.Draw(t, "from"), To: key.Draw(t, "to")})
				}
			},
			"remove": func(t *rapid.T) {
				if len(list) > 0 {
					i := rapid.IntRange(0, len(list)-1).Draw(t, "which")
					x.remove(list[i])
					list = slices.Delete(list, i, i+1)
				}
			},
			"": func(t *rapid.T) {
				k := key.Draw(t, "key")
				got := x.holding(k)
				slices.SortFunc(got, func(a, b *waiter) int { return int(a.place.serial) - int(b.place.serial) })
				want := slices.DeleteFunc(slices.Clone(list), func(w *waiter) bool { return !w.place.span.Contains(k) })
				if !slices.Equal(got, want) || len(x.all()) != len(list) || x.empty() != (len(list) == 0) {
					t.Fatalf("%d of %d ranges hold %q, and the index gives %d of %d", len(want), len(list), k, len(got), len(x.all()))
				}
			},
		})
	})
}

func (n *node) depth() int {
	if n == nil {
		return 0
	}
	return 1 + max(n.left.depth(), n.right.depth())
}

func indexOfRows(count int) *index {
	x := &index{}
	for i := range count {
		x.add(&waiter{}, txlog.Row(fmt.Sprintf("row%06d", 2*i)))
	}
	return x
}

// A treap of this size is about 30 deep, and 100 with no chance worth a thought.
func TestIndexStaysShallowWhenRangesComeInOrder(t *testing.T) {
	if depth := indexOfRows(10_000).root.depth(); depth > 100 {
		t.Errorf("the index is %d deep", depth)
	}
}

func BenchmarkKeyAmongQuietRanges(b *testing.B) {
	for _, count := range []int{10, 1000, 16_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			x, keys := indexOfRows(count), make([]string, 1024)
			for i := range keys {
				keys[i] = fmt.Sprintf("row%06d", 2*(i*7919%count)+1)
			}
			for i := 0; b.Loop(); i++ {
				x.holding(keys[i%len(keys)])
			}
		})
	}
}
