package bank

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

// feat is something that clerks and watchers count.
type feat string

const (
	transferAcross feat = "transfer between branches"
	transferWithin feat = "transfer within a branch"
	auditAcross    feat = "audit of all branches"

	incrementAcross   feat = "increment across groups"
	incrementWithin   feat = "increment in one group"
	withdrawal        feat = "withdrawal"
	refusedWithdrawal feat = "refused withdrawal"
	auditOfCounters   feat = "audit of the counters"

	dropped      feat = "drop"
	wroteScratch feat = "write in the group that is dropped"

	watchedCommit  feat = "watched commit"
	watchedResolve feat = "watched commit across groups"
	resumedWatch   feat = "watch that was resumed"

	// These depend on when the faults strike, so a run need not have them.
	unknownToClerk     feat = "unknown outcome"
	unsettledIncrement feat = "increment that only its receipt settles"
	restartedWatch     feat = "watch that started over"
)

// requiredFeats are those without which a run proves too little.
var requiredFeats = []feat{
	transferAcross, transferWithin, auditAcross, incrementAcross, incrementWithin, withdrawal, refusedWithdrawal,
	auditOfCounters, wroteScratch, watchedCommit, watchedResolve, resumedWatch,
}

// journal counts feats. The zero value is ready.
type journal struct {
	mu     sync.Mutex
	counts map[feat]int
}

func (j *journal) note(f feat) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.counts == nil {
		j.counts = map[feat]int{}
	}
	j.counts[f]++
}

func (j *journal) count(f feat) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.counts[f]
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	var counts []string
	for _, f := range slices.Sorted(maps.Keys(j.counts)) {
		counts = append(counts, fmt.Sprint(f, " ", j.counts[f]))
	}
	return strings.Join(counts, ", ")
}
