package sim

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/txclient"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seedCount = flag.Uint64("seeds", 200, "how many seeds to run")
	repeats   = flag.Int("repeat", 1, "how often to run each seed, unless it fails sooner")
	coverage  = flag.Bool("coverage", true, "fail a large batch that misses a rare path")
	keepGoing = flag.Bool("keep-going", false, "run the remaining seeds after a failure")
	spanning  = flag.Bool("across", false, "skip the seeds that have no transactions across groups")
)

// coverageSeeds is the size of batch that must reach every rare path.
const coverageSeeds = 200

// hangAfter is the real time after which a seed counts as hung. Most take well
// under a second, but scripts/test gives them only the time that other tests leave.
const hangAfter = 10 * time.Minute

func TestSeeds(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(800)) // runs are small and short
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		if *spanning && newPlan(seed).across == 0 {
			continue
		}
		for range *repeats {
			if !t.Run(fmt.Sprint(seed), func(t *testing.T) { runSeed(t, seed) }) && !*keepGoing {
				t.FailNow()
			}
		}
	}
	reached := func(what string, count uint64) {
		t.Logf("%-24s %d", what, count)
		if count == 0 && *coverage && !*spanning && *seedCount >= coverageSeeds {
			t.Errorf("no seed reached this: %s", what)
		}
	}
	reached("backup", backups.Load())
	reached("backup across groups", backupsAcross.Load())
	reached("drop", drops.Load())
	reached("group left out of a list", omissions.Load())
	reached("migration that was rerun", migrations.Load())
	reached("read of a cache's file", filedReads.Load())
	reached("stop for damage", haltsForDamage.Load())
	for path := range mark.Paths {
		reached(path.String(), path.Count())
	}
}

func runSeed(t *testing.T, seed uint64) {
	again := fmt.Sprintf("to see it again: go test ./internal/suites/sim -run TestSeeds -seed %d -seeds 1 -repeat 200", seed)
	// Code that spins stops virtual time, and with it every deadline of the run.
	watchdog := time.AfterFunc(hangAfter, func() {
		debug.SetTraceback("all")
		panic("the seed hangs; " + again)
	})
	defer watchdog.Stop()
	defer func() {
		if t.Failed() {
			t.Log(again)
		}
	}()
	newPlan(seed).simulate(t)
}

func (w *world) run() {
	for _, s := range w.members() {
		w.boot(s)
	}
	switch w.valueSize {
	case cacheFilling:
		w.fillCaches()
	case largeValues:
		w.storeLargeRows()
	case smallValues:
	}

	var calm context.CancelFunc
	w.storming, calm = context.WithCancel(context.Background())
	for i := range w.clients {
		w.busy.Go(func() { w.runClient(i) })
	}
	w.startInspectors()
	w.startDropper()
	defer w.startWatchers()()
	operator, migration := w.newOperator(), w.startMigration()
	defer operator.stop()
	w.storm(operator)
	calm()
	w.busy.Wait()

	// Safety first: it holds whatever the faults were.
	w.checkHistory()
	w.form()
	operator.finish()
	if w.theme == sickness {
		w.sickenMinority()
		w.checkHistory()
	}
	w.commitWithMajority()
	w.healAll()
	w.awaitEmptyLedgers()
	if migration != nil {
		migration.finish()
	}
	if w.theme == turmoil && w.valueSize == smallValues && newDice(w.seed, 7).chance(0.1) {
		w.commitBeyondQuota()
	}
	// Ages come from the clients' clocks, so one that is ahead waits for its turn that much longer.
	if d := newDice(w.seed, 23); w.across+w.counts > 0 && !w.wrongClocks && d.chance(0.4) {
		w.contend(d)
	}
	w.converge()
	if w.valueSize == cacheFilling {
		w.readCaches()
	}
	w.checkHandedOver()
	w.awaitEmptyLedgers()
	w.scribe.checkAtomicity()
	w.checkHistory()
}

// checkHistory ends a run that has failed, by the history or in any other way.
func (w *world) checkHistory() {
	if w.T.Failed() {
		w.T.FailNow()
	}
	if err := history.Check(w.settledHistory()).Err(); err != nil {
		w.T.Fatal(err)
	}
}

// formed reports whether every first site has seen the cluster form.
func (w *world) formed() bool {
	return !slices.ContainsFunc(w.sites[:w.plan.sites], func(s *site) bool { return !s.formed.Load() })
}

func (w *world) healAll() {
	w.healNetwork()
	for _, s := range w.members() {
		w.healSite(s)
	}
}

// form finishes forming a cluster that the storm caught young, since that takes
// every site and not only a majority.
func (w *world) form() {
	w.eventually("forming the cluster", func(context.Context) error {
		if w.formed() {
			return nil
		}
		w.healAll()
		return errors.New("not formed")
	})
}

// commitWithMajority heals a bare majority, stops the rest, and commits under
// every protocol.
func (w *world) commitWithMajority() {
	d := newDice(w.seed, 2)
	members := shuffled(d, w.members())
	healed := members[:len(members)/2+1]
	w.Note("heal a majority")
	w.Net.Heal()
	for _, s := range members[len(healed):] {
		w.Crash(s.Name)
	}
	for _, s := range healed {
		w.healSite(s)
	}
	for _, protocol := range allProtocols {
		w.commitAt(pick(d, healed...), protocol, w.groups[0])
	}
}

// commitAt has a new client at a site commit to each of some groups.
func (w *world) commitAt(home *site, protocol txclient.Protocol, groups ...string) {
	for _, group := range groups {
		w.retryAsNewClient(home, protocol, func(ctx context.Context, a *actor) error {
			return a.run(ctx, script{group: group, style: update, ops: []history.Op{
				history.GetRow("k0", nil), history.Put("k0", "x", a.name+time.Now().String()),
			}})
		})
	}
}

func (w *world) commitScript(home *site, protocol txclient.Protocol, s script) {
	w.retryAsNewClient(home, protocol, func(ctx context.Context, a *actor) error { return a.run(ctx, s) })
}

// converge has each healed site read all, and give the same answer about every unknown commit.
func (w *world) converge() {
	d := newDice(w.seed, 22)
	for i, s := range w.members() {
		w.retryAsNewClient(s, txclient.Leader, func(ctx context.Context, a *actor) error {
			for _, q := range w.questionsSoFar() {
				if i >= 2 {
					break
				}
				if err := a.ask(ctx, d, q); err != nil {
					return err
				}
			}
			for _, group := range w.groups {
				if err := a.run(ctx, script{group: group, style: view, ops: []history.Op{history.Scan("", "", 0)}}); err != nil {
					return err
				}
			}
			return nil
		})
	}
	w.verify()
}

// retryAsNewClient repeats some work as a new client at a site, until it succeeds.
func (w *world) retryAsNewClient(home *site, protocol txclient.Protocol, work func(context.Context, *actor) error) {
	a := w.newActor("visitor", fmt.Sprintf("visitor@%v", w.Elapsed()), home, txclient.WithProtocol(protocol))
	defer a.close()
	w.eventually(fmt.Sprintf("%s at site %s", protocol, home.Name), func(ctx context.Context) error { return work(ctx, a) })
}

// eventually fails the run unless some work succeeds within healTime.
func (w *world) eventually(what string, work func(context.Context) error) {
	ctx, cancel := context.WithTimeout(context.Background(), healTime)
	defer cancel()
	for err := work(ctx); err != nil; err = work(ctx) {
		time.Sleep(timeout / 4)
		if ctx.Err() != nil {
			w.T.Fatalf("%s makes no progress after the faults: %v", what, err)
		}
	}
}
