package scenario

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestAcrossTakesOneRoundTrip(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := twoGroups(c, p)
		if took := timed(func() { c.Must(client.UpdateAcross(c.Context(), putBoth("x", "1"))) }); took > Near+time.Millisecond {
			c.T.Errorf("the commit took %v, want one round trip of %v", took, Near)
		}
		awaitEmptyLedgers(c, "a")
		if took := timed(func() { expectBoth(client, "x", "1", "1") }); took > Near+time.Millisecond {
			c.T.Errorf("the view took %v, want one round trip of %v", took, Near)
		}
		if led := c.Service("a0").Stats().Terms > 1; led != (p == txclient.Leader) {
			c.T.Errorf("a leader was brought in: %v", led)
		}
	})
}

func TestAcrossAbortsEverywhereAfterOneConflict(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := twoGroups(c, p)
		txs, err := client.BeginAcross(c.Context(), txclient.InGroups(Group, other))
		c.Must(err)
		c.Wrap(txs.Group(Group)).Expect("y", "0")
		c.Must(putBoth("x", "1")(txs))
		client.Set("y", "2")
		results, err := txs.Commit(c.Context())
		c.ExpectAborted(err)
		for group, result := range results {
			_, err := client.Outcome(c.Context(), group, result.ID)
			c.ExpectAborted(err)
		}
		if took := timed(func() { expectBoth(client, "x", "0", "0") }); len(results) != 2 || took > untended {
			c.T.Errorf("there are %d results, and the locks lasted %v", len(results), took)
		}
	})
}

func TestAcrossIsNotAcknowledgedBeforeEveryYesIsDecided(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		for _, site := range []string{"b", "c"} {
			c.Disks[site].Intercept(func(op memstore.Op) error {
				if op.Kind == memstore.Swap && op.Record == "acceptor/"+other {
					return errDisk
				}
				return nil
			})
		}
		err := client.UpdateAcross(c.Within(untended), putBoth("x", "1"))
		unknown, ok := errors.AsType[*txclient.UnknownOutcomeError](err)
		if !ok {
			c.T.Fatalf("got %v, want an unknown outcome", err)
		}
		c.Disks["b"].Intercept(nil)
		c.Disks["c"].Intercept(nil)
		want := "1"
		if _, err := client.Outcome(c.Context(), unknown.Group, unknown.ID); err != nil {
			c.ExpectAborted(err)
			want = "0"
		}
		expectBoth(client, "x", want, want)
	})
}

func TestLocksHoldBackWhatTheyExclude(t *testing.T) {
	reading := func(reads txlog.ReadSet) wire.Work { return wire.Work{Reads: reads} }
	x := txlog.ReadSet{Cells: []txlog.Cell{{Key: "x", Attr: Attr}}}
	put := func(key string) func(*txclient.Tx) error {
		return func(tx *txclient.Tx) error { return tx.Put(key, Attr, nil) }
	}
	readX := func(tx *txclient.Tx) error {
		_, err := tx.Get("x", Attr)
		return errors.Join(err, tx.Put("y", Attr, nil))
	}
	add := func(tx *txclient.Tx) error { return tx.Add("n", Attr, 1) }
	cases := []struct {
		name  string
		held  wire.Work
		try   func(*txclient.Tx) error
		waits bool
	}{
		{"a write of what was read", reading(x), put("x"), true},
		{"a read of what was read", reading(x), readX, false},
		{"an insert into a range", reading(txlog.ReadSet{Ranges: []txlog.Range{{From: "p", To: "r"}}}), put("q"), true},
		{"a blind write", putting("x"), put("x"), true},
		{"a row's deletion", putting("x"), func(tx *txclient.Tx) error { return tx.DeleteRow("x") }, true},
		{"a write elsewhere", putting("x"), put("y"), false},
		{"an increment, whose sum would miss the part's", adding("n", txlog.Add{Delta: 1}), add, true},
	}
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := twoGroups(c, p)
		for _, test := range cases {
			client.Set("x", "0")
			beginByHand(c, test.held, putting("x")).lock(Group)
			if took := timed(func() { c.Must(client.Update(c.Context(), Group, test.try)) }); took > Timeout/8 != test.waits {
				c.T.Errorf("%s took %v; should wait: %v", test.name, took, test.waits)
			}
			awaitEmptyLedgers(c, "a")
		}
	})
}

func TestPartsShareACellOnlyForIncrementsWithoutABound(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		twoGroups(c, txclient.Leader)
		for _, bounded := range []bool{false, true} {
			beginByHand(c, adding("n", txlog.Add{Delta: 1, Bounded: bounded}), putting("x")).lock(Group)
			second := beginByHand(c, adding("n", txlog.Add{Delta: 1}), putting("y"))
			if took := timed(func() { second.lock(Group) }); took > Timeout/8 != bounded {
				c.T.Errorf("after a part with bounded %v, another took %v", bounded, took)
			}
			awaitEmptyLedgers(c, "a")
		}
	})
}

func TestLeftoverPartIsAbortedAndItsSiblingFenced(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := twoGroups(c, p)
		tx := beginByHand(c, putting("x"), putting("x")).lock(Group)
		awaitEmptyLedgers(c, "a")
		if late := tx.send(other); late.Fate != txlog.Fenced {
			c.T.Errorf("the late part got %+v, so its sender would call the transaction committed", late)
		}
		c.ExpectAborted(tx.outcome(client, Group))
		expectBoth(client, "x", "0", "0")
	})
}

func TestLeftoverCommitIsFinishedWithoutItsSite(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		twoGroups(c, p)
		beginByHand(c, putting("x"), putting("x")).lock(Group, other)
		c.Crash("a", "b", "c")
		c.Start("b", "c")
		// Nobody asks about the groups until they have had time to finish by themselves.
		time.Sleep(8 * Timeout)
		if written := c.Service("c0").Stats().Commits; written < 2 {
			c.T.Errorf("site c has seen %d commits since it started, want both resolves", written)
		}
		awaitEmptyLedgers(c, "c")
		expectBoth(c.Client("c", p), "x", "1", "1")
	})
}

func TestResolveActsOnce(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := twoGroups(c, p)
		tx := beginByHand(c, putting("x"), putting("x")).lock(Group, other)
		tx.commitIn(Group)
		client.Set("x", "2")
		tx.commitIn(Group)
		expectBoth(client, "x", "2", "1")
	})
}

func TestProofStaysUntilEveryPartIsResolved(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		beginByHand(c, putting("x"), putting("x")).lock(Group, other).commitIn(Group)
		collect(c, 0, "a", "b", "c")
		awaitEmptyLedgers(c, "a")
		expectBoth(client, "x", "1", "1")
	})
}

func TestSiteThatLagsDoesNotCallAPartResolved(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		twoGroups(c, txclient.Leader)
		c.Isolate("c")
		yes := beginByHand(c, putting("x"), putting("x")).send(other).Position
		if reply, err := callIn(c, untended, "c", other, wire.Request{Locks: &wire.Locks{Min: yes}}); err == nil {
			c.T.Errorf("a site without the yes says that %v are open", reply.Open)
		}
	})
}

func TestOutcomeAcrossComesFromTheLogOfAnyPart(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := twoGroups(c, p)
		half := beginByHand(c, putting("y"), putting("y")).lock(Group)
		c.ExpectAborted(half.outcome(client, Group))
		c.ExpectAborted(half.outcome(client, other))

		whole := beginByHand(c, putting("x"), putting("x")).lock(Group, other)
		c.Must(whole.outcome(client, other))
		awaitEmptyLedgers(c, "a")
		c.Must(errors.Join(whole.outcome(client, Group), whole.outcome(client, other)))

		collect(c, 0, "a", "b", "c")
		expectTooOld(c, whole.outcome(client, Group))
	})
}

func TestOlderPartWoundsAYoungerOneInItsWay(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		twoGroups(c, p)
		older := beginByHand(c, putting("x"), putting("x")).lock(Group)
		younger := beginByHand(c, putting("x"), putting("x")).lock(other)
		younger.Age.Owner = 2
		var verdicts [2]txlog.Verdict
		took := timed(func() {
			var both sync.WaitGroup
			both.Go(func() { verdicts[0] = older.send(other) })
			both.Go(func() { verdicts[1] = younger.send(Group) })
			both.Wait()
		})
		if verdicts[0].Fate != txlog.Committed || verdicts[1].Fate != txlog.Fenced || took > untended {
			c.T.Errorf("the older and the younger got %+v after %v", verdicts, took)
		}
	})
}

func TestSnapshotBringsTheLedger(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		c.Isolate("c")
		time.Sleep(3 * Timeout)
		// A claim outlasts the time that c needs to come back, and this one is stored in pieces.
		hold := &txlog.Claim{Reads: txlog.ReadSet{Ranges: []txlog.Range{txlog.Row("y")}}, Patience: (10 * Timeout).Milliseconds()}
		for i := range 400 {
			hold.Writes = append(hold.Writes, txlog.Write{Key: fmt.Sprintf("%04000d", i)})
		}
		c.Ask("a", wire.Request{Claim: &wire.Claim{Age: txlog.Age{Start: 1, Owner: 1}, On: hold}})
		client.Set("x", "2")
		collect(c, 0, "a", "b")
		// By then nobody resends those entries to c.
		time.Sleep(2 * Timeout)
		c.Heal()
		c.Eventually("c has taken a snapshot", func() bool { return c.Service("c0").Stats().Snapshots > 0 })
		c.Crash("a", "b")
		c.Start("b")
		there := c.Client("c", txclient.Leader)
		there.Set("x", "3")
		if err := there.Try(Timeout, Group, "y", "1"); !errors.Is(err, txclient.ErrUnknownOutcome) || !strings.Contains(err.Error(), "lock or claim") {
			c.T.Errorf("got %v, want a wait for the claim", err)
		}
		if c.Service("c0").Stats().Terms == 0 {
			c.T.Error("site c did not lead, so its ledger was not used")
		}
		there.Expect("x", "3")
		c.Must(c.Service("c0").Close())
	})
}

func TestCollectionRemovesOldRowsOfTheLedger(t *testing.T) {
	Run(t, Layout{Sites: 1}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		collect(c, 0, "a")
		// The group is only read, so all that there is to collect is in its ledger.
		c.Must(client.UpdateAcross(c.Context(), func(txs *txclient.Across) error {
			c.Wrap(txs.Group(Group)).Value("x")
			return txs.Group(other).Put("x", Attr, nil)
		}))
		awaitEmptyLedgers(c, "a")
		if _, removed := collect(c, 0, "a"); removed < 2 {
			c.T.Errorf("%d versions were removed, want at least the part and its proof", removed)
		}
	})
}

func TestLostLedgerStopsTheSite(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		twoGroups(c, txclient.Leader)
		c.Ask("a", wire.Request{Claim: &wire.Claim{Age: txlog.Age{Start: 1, Owner: 1}, On: &txlog.Claim{All: true, Patience: 1e6}}})
		at := c.Converge().Position
		c.Stop("c0")
		loseLedger(c, "c", at)
		c.Start("c")
		select {
		case <-c.Service("c0").Done():
		case <-time.After(Patience):
			c.T.Error("the site goes on without its ledger")
		}
	})
}

func TestAcrossIsRefusedOverItsLimits(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		spread := func(groups, bytes int) func(*txclient.Across) error {
			return func(txs *txclient.Across) error {
				for i := range groups {
					_ = txs.Group(fmt.Sprint("g", i)).Put("x", Attr, make([]byte, bytes)) // the commit must notice
				}
				return nil
			}
		}
		expect := func(err, kind error, cause string) {
			c.T.Helper()
			if !errors.Is(err, kind) || !strings.Contains(err.Error(), cause) {
				c.T.Errorf("got %v, want %v and %q", err, kind, cause)
			}
		}
		expect(client.UpdateAcross(c.Context(), spread(65, 1)), txclient.ErrTooLarge, "65 groups and the limit is 64")
		expect(client.UpdateAcross(c.Context(), spread(4, txlog.MaxValue)), txclient.ErrTooLarge, "the limit is 4194304")
		expect(client.UpdateAcross(c.Context(), spread(2, 1), txclient.LocalRead()), txclient.ErrInvalid, "local read")
		expect(client.ViewAcross(c.Context(), spread(2, 1)), txclient.ErrInvalid, "cannot write")
		expect(client.UpdateAcross(c.Context(), func(txs *txclient.Across) error { txs.Group(""); return nil }), txclient.ErrInvalid, "empty")
		results, err := client.TransactAcross(c.Context(), spread(64, 1))
		if err != nil || len(results) != 64 {
			c.T.Errorf("64 groups gave %d results and %v", len(results), err)
		}
	})
}
