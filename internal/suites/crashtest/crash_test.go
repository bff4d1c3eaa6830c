package crashtest

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/bank"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/fleet"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
)

var (
	faultsFlag = flag.Duration("faults", 0, "how long to inject faults (default 20s on Pebble, 40s on HBase)")
	seedFlag   = flag.Uint64("seed", 0, "the seed of the faults and the workload (default random)")
)

var sites = []string{"a", "b", "c"}

func TestMain(m *testing.M) { clitest.Main(m) }

func TestBankOnPebble(t *testing.T) {
	runBank(fleet.New(t, sites, nil), nil, linkFaults, 20*time.Second)
}

func TestBankOnHBase(t *testing.T) {
	hbasetest.ZooKeeper(t, 0) // to skip with the other HBase tests
	stores := make([]*hbasetest.Instance, len(sites))
	together(t, sites, func(site string) {
		stores[slices.Index(sites, site)] = hbasetest.Start(t, hbasetest.Options{})
	})
	urls := map[string]string{}
	for i, site := range sites {
		urls[site] = stores[i].URL("bank")
	}
	runBank(fleet.New(t, []string{"a", "a", "b", "c"}, urls), stores, slices.Concat(linkFaults, hbaseFaults), 40*time.Second)
}

func runBank(f *fleet.Fleet, stores []*hbasetest.Instance, surroundings []fault, usual time.Duration) {
	t, seed, span := f.T, cmp.Or(*seedFlag, 1+rand.Uint64N(1e9)), cmp.Or(*faultsFlag, usual)
	b := bank.New(f.Cluster)
	b.HireClerks()
	if stores != nil {
		b.Pause *= 2 // or three JVMs on two cores would be sick from the load alone
	}
	n := &nemesis{Fleet: f, stores: stores, bank: b, dice: bank.NewDice(seed, 0), struck: map[string]int{}}
	defer func() {
		t.Logf("seed %d, %v: %v; %v", seed, time.Since(f.Started).Round(time.Second), b, n)
		if t.Failed() {
			f.KeepEvidence(b)
			t.Logf("rerun with: go test ./internal/suites/crashtest -v -timeout 0 -run %s -faults %v -seed %d", t.Name(), span, seed)
		}
	}()

	f.Serve(sites...)
	f.Cluster.AwaitVoting(sites...)
	stop := b.Open(seed)
	defer stop()
	n.run(surroundings, span)
	// Drops are rare enough for a short run to have had none.
	f.Await("a drop", func() bool { return b.Drops() > 0 })
	stop()

	// This comes first, since the checks' reads would finish what they meet.
	f.AwaitEmptyLedgers()
	f.Check(b)
	checkCoverage(n, surroundings)
}

// checkCoverage fails a run that did not reach what it is meant to test.
func checkCoverage(n *nemesis, surroundings []fault) {
	seen := n.bank.Coverage()
	seen["unknown outcome"] = n.bank.Unknowns()
	seen["snapshot"] = n.TimesLogged(snapshotLine)
	for _, f := range slices.Concat(serviceFaults, surroundings) {
		seen[f.name] = n.struck[f.name]
	}
	for what, count := range seen {
		if count == 0 {
			n.T.Errorf("the run had no %s", what)
		}
	}
}

// together does slow work on several sites at once. Work that fails the test
// ends only its own goroutine, so the test is ended here.
func together(t *testing.T, sites []string, work func(site string)) {
	t.Helper()
	var all sync.WaitGroup
	for _, site := range sites {
		all.Go(func() { work(site) })
	}
	if all.Wait(); t.Failed() {
		t.FailNow()
	}
}
