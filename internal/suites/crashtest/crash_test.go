package crashtest

import (
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
)

var (
	faultsFlag = flag.Duration("faults", 0, "how long to inject faults (default 20s on Pebble, 40s on HBase)")
	seedFlag   = flag.Uint64("seed", 0, "the seed of the faults and the workload (default random)")
)

func TestMain(m *testing.M) { clitest.Main(m) }

func TestBankOnPebble(t *testing.T) {
	runBank(newRig(t, []string{"a", "b", "c"}, nil), linkFaults, 20*time.Second)
}

func TestBankOnHBase(t *testing.T) {
	hbasetest.ZooKeeper(t, 0) // to skip with the other HBase tests
	stores := make([]*hbasetest.Instance, len(sites))
	together(t, sites, func(site string) {
		stores[slices.Index(sites, site)] = hbasetest.Start(t, hbasetest.Options{})
	})
	runBank(newRig(t, []string{"a", "a", "b", "c"}, stores), slices.Concat(linkFaults, hbaseFaults), 40*time.Second)
}

func runBank(r *rig, surroundings []fault, usual time.Duration) {
	t, seed, span := r.t, cmp.Or(*seedFlag, 1+rand.Uint64N(1e9)), cmp.Or(*faultsFlag, usual)
	b := newBank(r)
	n := &nemesis{rig: r, bank: b, dice: newDice(seed, 0), struck: map[string]int{}}
	defer func() {
		t.Logf("seed %d, %v: %v; %v", seed, time.Since(r.start).Round(time.Second), b, n)
		if t.Failed() {
			keepEvidence(r, b)
			t.Logf("rerun with: go test ./internal/suites/crashtest -v -timeout 0 -run %s -faults %v -seed %d", t.Name(), span, seed)
		}
	}()

	r.serve(sites...)
	r.cluster.AwaitVoting(sites...)
	b.open()
	shift, endShift := context.WithCancel(t.Context())
	var tellers sync.WaitGroup
	stop := func() {
		endShift()
		tellers.Wait()
	}
	defer stop()
	for i, teller := range b.tellers {
		tellers.Go(func() { teller.work(shift, newDice(seed, uint64(1+i))) })
	}
	n.run(surroundings, span)
	stop()

	b.checkBooks()
	if err := b.history.Check().Err(); err != nil {
		t.Error(err)
	}
	r.verify()
	r.checkServices()
	checkCoverage(n, surroundings)
}

// checkCoverage fails a run that did not reach what it is meant to test.
func checkCoverage(n *nemesis, surroundings []fault) {
	seen := map[string]int{
		"strict audit":    n.bank.count(audited),
		"local audit":     n.bank.count(auditedLocally),
		"aborted attempt": n.bank.count(aborted),
		"unknown outcome": n.bank.count(unknown),
		"snapshot":        n.timesLogged(snapshotLine),
	}
	for _, f := range slices.Concat(serviceFaults, surroundings) {
		seen[f.name] = n.struck[f.name]
	}
	for _, teller := range n.bank.tellers {
		kind := fmt.Sprintf("commit by %s in group %s", teller.protocol, teller.group)
		seen[kind] += teller.count(committed)
	}
	for what, count := range seen {
		if count == 0 {
			n.t.Errorf("the run had no %s", what)
		}
	}
}

// keepEvidence writes to a folder that outlasts the test.
func keepEvidence(r *rig, b *bank) {
	dir, err := os.MkdirTemp("", "paxoscp-crashtest-")
	r.must(err)
	files := map[string]string{"faults.log": strings.Join(r.journal, "\n") + "\n"}
	for _, s := range r.services {
		var log strings.Builder
		for _, life := range s.lives {
			fmt.Fprintf(&log, "--- process %d\n%s", life.Pid(), life.Stderr())
		}
		files[s.name+".log"] = log.String()
	}
	txns, err := json.Marshal(b.history.History())
	r.must(err)
	files["history.json"] = string(txns)
	for name, text := range files {
		r.must(os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	r.t.Logf("the logs and the history are in %s", dir)
}

// dice makes seeded choices for one goroutine.
type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) upTo(most time.Duration) time.Duration { return time.Duration(d.Int64N(int64(most))) }

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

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
