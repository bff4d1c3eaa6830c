package txlog

import (
	"slices"
	"strings"
	"testing"
)

func TestLargeClaimIsOnEveryRow(t *testing.T) {
	many := ReadSet{Cells: slices.Repeat([]Cell{{Key: strings.Repeat("k", MaxKey)}}, 2)}
	write := []Write{{Key: "x", Value: make([]byte, MaxValue)}}
	for name, c := range map[string]struct {
		claim           *Claim
		readsAll, isAll bool
	}{
		"a large value":          {NewClaim(ReadSet{}, write), false, false},
		"many reads":             {NewClaim(many, nil), true, false},
		"many reads and a write": {NewClaim(many, write), true, true},
	} {
		if got := c.claim.Within(MaxKey); got.Reads.Overlaps(&Write{Key: "other"}) != c.readsAll || got.All != c.isAll {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
