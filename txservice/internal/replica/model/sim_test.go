package model

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

var (
	seeds   = flag.Uint64("seeds", defaultSeeds, "simulate the seeds from 1 to this")
	oneSeed = flag.Uint64("seed", 0, "simulate this seed alone, and print its steps")
)

// defaultSeeds is enough to reach every rare path.
const defaultSeeds = 20_000

// recovery is how long after the faults heal every transaction must have ended.
const recovery = 100 * timeout

// simulate runs one seed.
func simulate(seed uint64, reached coverage, trace io.Writer) (*world, error) {
	w := &world{rng: rand.New(rand.NewPCG(seed, 0)), proposed: map[txlog.Hash]txlog.Value{}, coverage: reached, trace: trace}
	return w, catch(func() {
		w.plan = w.drawPlan()
		w.setUp()
		for w.unfinished > 0 {
			w.runNext()
			if w.now > w.plan.storm+recovery {
				violated("%d clients or operators still wait %v after the faults have healed", w.unfinished, recovery)
			}
		}
		reached.hitIf(len(w.ledger.log) > 1 && w.ledger.membersAt(w.ledger.end().Position).Epoch > 1, newSitesChoose)
	})
}

func TestSimulation(t *testing.T) {
	if *oneSeed != 0 {
		if _, err := simulate(*oneSeed, coverage{}, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	// A run leaves nothing behind, so the heap is tiny and would be collected all the time.
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	// Each subtest has ten times the seeds of the last, so a long run shows its progress.
	total := batch{reached: coverage{}}
	for first, last := uint64(1), uint64(1000); first <= *seeds && !t.Failed(); first, last = last+1, 10*last {
		t.Run(fmt.Sprintf("from %d", first), func(t *testing.T) { total.add(t, first, min(last, *seeds)) })
	}
	t.Logf("%d seeds, %d steps; the slowest recovery took %.1f timeouts", total.seeds, total.steps, float64(total.slowest)/float64(timeout))
	for _, path := range slices.Sorted(maps.Keys(total.reached)) {
		t.Logf("%10d  %s", total.reached[path], path)
	}
	if total.seeds >= defaultSeeds {
		total.reached.require(t, voidEntry, adoption, gapFilled, valueFetched, logPulled, learnedByEar, termOutbid,
			termOverruled, termAtBoundary, termSkipped, lastNotice, fullPipeline, newSitesChoose, sharedEntry, announced,
			leaderAlive, logAwaited, handover, forwardRefused, conflict, decidedAlone, siblingSkipped, snapshot,
			judgedFromStore, ringFull, storeHoldsLeader)
	}
}

// batch sums up the runs of many seeds.
type batch struct {
	seeds, steps int
	reached      coverage
	slowest      time.Duration
}

func (b *batch) add(t *testing.T, first, last uint64) {
	for seed := first; seed <= last; seed++ {
		w, err := simulate(seed, b.reached, nil)
		if err != nil {
			t.Fatalf("seed %d: %v\nreplay it: go test ./txservice/internal/replica/model -run Simulation -v -seed %d", seed, err, seed)
		}
		b.seeds++
		b.steps += w.steps
		b.slowest = max(b.slowest, w.now-w.plan.storm)
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	hashOfTrace := func(seed uint64) string {
		hash := sha256.New()
		if _, err := simulate(seed, coverage{}, hash); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		return string(hash.Sum(nil))
	}
	seen := map[string]bool{}
	for seed := uint64(1); seed <= 300; seed++ {
		first := hashOfTrace(seed)
		if hashOfTrace(seed) != first {
			t.Errorf("seed %d gives two different runs", seed)
		}
		if seen[first] {
			t.Errorf("seed %d gives the run of an earlier seed", seed)
		}
		seen[first] = true
	}
}
