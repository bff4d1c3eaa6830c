package txclient

import (
	"slices"
	"sort"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// repeats is what the lost attempts of a transaction have read in one group. Only what it
// reads again is worth a claim: any other would hold writers up and save it nothing.
type repeats struct {
	// last is the latest attempt's reads. Those in twice were read by the one before too,
	// and those in thrice by the two before.
	last, twice, thrice txlog.ReadSet
}

// after returns the record with one more attempt, whose reads are normalized.
func (r repeats) after(reads txlog.ReadSet) repeats {
	return repeats{last: reads, twice: common(reads, r.last), thrice: common(reads, r.twice)}
}

// settled reports whether the latest attempt read nothing new.
func (r repeats) settled() bool {
	return len(r.twice.Cells) == len(r.last.Cells) && len(r.twice.Ranges) == len(r.last.Ranges)
}

// common returns the cells of reads that are in before, and the ranges that overlap one there.
func common(reads, before txlog.ReadSet) (both txlog.ReadSet) {
	for _, c := range reads.Cells {
		if _, found := slices.BinarySearchFunc(before.Cells, c, txlog.Cell.Compare); found {
			both.Cells = append(both.Cells, c)
		}
	}
	for _, r := range reads.Ranges {
		i := sort.Search(len(before.Ranges), func(i int) bool { return before.Ranges[i].To == "" || before.Ranges[i].To > r.From })
		if i < len(before.Ranges) && r.Contains(max(r.From, before.Ranges[i].From)) {
			both.Ranges = append(both.Ranges, r)
		}
	}
	return both
}
