package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/admin"
	"github.com/paxoscp/paxoscp/internal/memstore"
	"github.com/paxoscp/paxoscp/internal/simnet"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// One page of a backup, export or verify, and the site never collects again, as
// long as somebody reads its log once in 30 s.
func TestHoldEnds(t *testing.T) {
	for _, v := range []struct {
		name     string
		protocol txclient.Protocol
		size     int
		loss     float64
		hold     bool
	}{
		{"leader 2% loss", txclient.Leader, 1, 0.02, true},
		{"leader 5% loss", txclient.Leader, 1, 0.05, true},
		{"paxos-cp no faults", txclient.PaxosCP, wire.InlineBytes + 1, 0, true},
	} {
		t.Run(v.name, func(t *testing.T) {
			Run(t, Layout{Stopped: true}, func(c *Cluster) {
				c.startWith(5 * time.Second)
				clients := []*Client{c.Client("a", v.protocol), c.Client("b", v.protocol), c.Client("c", v.protocol)}
				clients[0].Set("x", "0")
				c.open()
				for _, from := range c.Sites() {
					for _, to := range c.Sites() {
						if from != to {
							c.net.Set(from+"0", to+"0", simnet.Faults{Delay: c.delay(from, to), Loss: v.loss})
						}
					}
				}
				if v.hold {
					c.Ask("a0", wire.Request{Read: &wire.Read{OrLater: true, Rows: 1, Hold: true}})
				}
				var writers sync.WaitGroup
				for i, client := range clients {
					writers.Go(func() {
						for end := time.Now().Add(5 * time.Minute); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
							_ = client.try(patience, Group, fmt.Sprint(i), strings.Repeat("v", v.size))
						}
					})
				}
				writers.Wait()
				tip, a, b := c.Tip("a"), c.Standing("a"), c.Standing("b")
				c.T.Logf("tip %d, horizon %d; a collected to %d, b to %d", tip.Position, tip.Horizon, a.Collected, b.Collected)
				if a.Collected < tip.Horizon/2 {
					c.T.Fatal("5 minutes after a hold of 30 s, site a still does not collect")
				}
			})
		})
	}
}

// The leader's store hangs and its queue fills with commits whose clients gave up.
func TestHungLeaderWithAFullQueueIsReplaced(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		loader, other := c.Client("a", txclient.Leader), c.Client("b", txclient.Leader)
		loader.Set("x", "1")
		c.Converge()
		c.Disks["a"].Intercept(hang)
		defer c.Disks["a"].Intercept(nil)
		value := strings.Repeat("v", 300<<10)
		var writers sync.WaitGroup
		for w := range 8 {
			writers.Go(func() {
				for range 20 {
					_ = loader.try(time.Second, Group, fmt.Sprint("k", w), value)
				}
			})
		}
		writers.Wait()
		loader.Kill()
		before := c.terms()
		_, refusal := c.Call("b", wire.Request{Commit: &wire.Commit{Tx: Blind(c.Tip("b"), "x", "probe")}})
		c.T.Logf("b answers a commit with: %v", refusal)
		if err := other.try(5*time.Minute, Group, "x", "2"); err != nil {
			c.T.Fatalf("b and c are healthy, but after 5 minutes (terms %v -> %v): %v", before, c.terms(), err)
		}
	})
}

// The busiest site's store hangs. Its service is handed the lead again and again.
func TestNoHandoverToAHungStore(t *testing.T) {
	for _, hung := range []bool{true, false} {
		t.Run(fmt.Sprint("hung=", hung), func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				healthy, busy := c.Client("a", txclient.Leader), c.Client("b", txclient.Leader)
				healthy.Set("x", "1")
				c.Converge()
				if hung {
					c.Disks["b"].Intercept(hang)
					defer c.Disks["b"].Intercept(nil)
				}
				var writers sync.WaitGroup
				writers.Go(func() { load(busy, "b", 2*time.Minute, 0) })
				writers.Go(func() { load(busy, "b2", 2*time.Minute, 0) })
				commits, stalled, worst := load(healthy, "a", 2*time.Minute, 300*time.Millisecond)
				writers.Wait()
				c.T.Logf("a's client: %d commits, stalled %v of 2m, worst %v; terms %v", commits, stalled, worst, c.terms())
				if stalled > 10*time.Second {
					c.T.Fatal("b's store stalls a's client")
				}
			})
		})
	}
}

// Site a can send but hears nothing. It has no clients.
func TestDeafSiteLeavesTheMajorityAlone(t *testing.T) {
	for _, deaf := range []bool{true, false} {
		t.Run(fmt.Sprint("oneway=", deaf), func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				first, healthy := c.Client("a", txclient.Leader), c.Client("b", txclient.Leader)
				first.Set("x", "1")
				c.Converge()
				if deaf {
					c.rewire(func() { c.cuts[[2]string{"b", "a"}], c.cuts[[2]string{"c", "a"}] = true, true })
				} else {
					c.Isolate("a")
				}
				_ = first.try(time.Second, Group, "x", "in flight")
				first.Kill()
				commits, stalled, worst := load(healthy, "b", 2*time.Minute, 20*time.Millisecond)
				c.T.Logf("b's client: %d commits, stalled %v of 2m, worst %v; terms %v", commits, stalled, worst, c.terms())
				if stalled > 10*time.Second {
					c.T.Fatal("the deaf site keeps deposing the leader")
				}
			})
		})
	}
}

// The first site's store is down while its service runs.
func TestDeadStoreDoesNotHoldTheHorizon(t *testing.T) {
	for _, dead := range []string{"a", "c"} {
		t.Run("store of "+dead, func(t *testing.T) {
			Run(t, Layout{Stopped: true}, func(c *Cluster) {
				c.startWith(5 * time.Second)
				client := c.Client("b", txclient.PaxosCP)
				client.Set("x", "0")
				c.Converge()
				c.Disks[dead].Intercept(hang)
				defer c.Disks[dead].Intercept(nil)
				for range 16 { // more than a service holds unapplied
					client.Set("large", strings.Repeat("v", txlog.MaxValue))
				}
				load(client, "x", 5*time.Minute, 100*time.Millisecond)
				tip := c.Tip("b")
				c.T.Logf("tip %d, horizon %d", tip.Position, tip.Horizon)
				if tip.Horizon < tip.Position/2 {
					c.T.Fatal("the healthy sites have stopped collecting")
				}
			})
		})
	}
}

// The nearest site cannot read its old log. The other can.
func TestCatchUpTriesAnotherSource(t *testing.T) {
	for _, bad := range []string{"a", "b"} {
		t.Run("log of "+bad, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				client := c.Client("b", txclient.Leader)
				client.Set("x", "0")
				c.Converge()
				c.Crash("c")
				for i := range 100 {
					client.Set("x", fmt.Sprint(i))
				}
				time.Sleep(3 * Timeout)
				var reads atomic.Int64
				c.Disks[bad].Intercept(func(op memstore.Op) error {
					if op.Kind == memstore.Entries && op.Group == Group {
						reads.Add(1)
						return errDisk
					}
					return nil
				})
				want := c.Tip("b").Position
				c.Start("c")
				time.Sleep(2 * time.Minute)
				got, end := c.Tip("c").Position, c.Tip("b").Position
				c.T.Logf("c is at %d of %d; %d failed reads at %s; with no client the log grew to %d", got, want, reads.Load(), bad, end)
				if got < want {
					c.T.Fatal("c never caught up")
				}
			})
		})
	}
}

// One group's record cannot be read at one site.
func TestOneBadGroupLeavesTheOthersAlone(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		c.startWith(5 * time.Second)
		client := c.Client("a", txclient.Leader)
		c.Must(client.try(patience, "bad", "x", "1"))
		client.Set("x", "0")
		c.Converge()
		c.Crash("c")
		c.Disks["c"].Intercept(func(op memstore.Op) error {
			if op.Record == "acceptor/bad" {
				return errDisk
			}
			return nil
		})
		c.Start("c")
		c.AwaitReady("c")
		load(client, "x", 2*time.Minute, 100*time.Millisecond)
		tip, standing := c.Tip("a"), c.Standing("c")
		behind := c.Ask("c", wire.Request{Begin: &wire.Begin{}}).Behind
		c.T.Logf("group g: horizon %d; c has decided %d, collected %d, behind=%t", tip.Horizon, standing.Decided, standing.Collected, behind)
		if standing.Collected < tip.Horizon/2 {
			c.T.Fatal("c collects no group")
		}
	})
}

// One group's sweep is slow at the site that keeps the horizon.
func TestSlowSweepLeavesTheOthersAlone(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		c.startWith(5 * time.Second)
		client := c.Client("a", txclient.Leader)
		c.Disks["a"].Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Collect && op.Group == "big" {
				return hang(op)
			}
			return nil
		})
		c.Must(client.try(patience, "big", "x", "1"))
		load(client, "x", 2*time.Minute, 100*time.Millisecond)
		tip := c.Tip("b")
		c.T.Logf("group g: tip %d, horizon %d; b has collected %d", tip.Position, tip.Horizon, c.Standing("b").Collected)
		if tip.Horizon < tip.Position/2 {
			c.T.Fatal("no site collects group g")
		}
	})
}

// The group's only writer is a paxos client whose clock is a day ahead. The
// script plays it, since virtual time has one clock.
func TestClockAheadDoesNotStopCollection(t *testing.T) {
	for _, skew := range []time.Duration{24 * time.Hour, 0} {
		t.Run(fmt.Sprint(skew), func(t *testing.T) {
			Run(t, Layout{Stopped: true}, func(c *Cluster) {
				c.startWith(5 * time.Second)
				c.open()
				for range 240 {
					time.Sleep(503 * time.Millisecond)
					tip := c.Tip("a")
					v := (&txlog.Entry{Prev: tip.Digest, Time: time.Now().Add(skew).UnixMilli(), Txs: []txlog.Tx{Blind(tip, "x", "v")}}).Value()
					if slices.ContainsFunc(c.Sites(), func(s string) bool { return c.Accept(s, tip.Position+1, early(1), v).Refusal != 1 }) {
						continue
					}
					for _, site := range c.Sites() {
						c.Ask(site, wire.Request{Learn: &wire.Learn{Position: tip.Position + 1, Hash: v.Hash, Value: v}})
					}
				}
				tip := c.Tip("a")
				c.T.Logf("tip %d, horizon %d", tip.Position, tip.Horizon)
				if tip.Horizon < tip.Position/2 {
					c.T.Fatal("nothing is collected")
				}
			})
		})
	}
}

// A transaction, or a question about one, that is well inside the history window
// but has more log after it than one request can read.
func TestOldTransactionGetsAnAnswer(t *testing.T) {
	for _, entries := range []int{240, 120} {
		t.Run(fmt.Sprint(entries, " entries of 256 KiB"), func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				client := c.Client("a", txclient.Leader)
				client.Set("x", "1")
				lost := Blind(c.Tip("a"), "y", "never arrived")
				slow := client.Start().Expect("x", "1").Set("y", "1")
				start := time.Now()
				for range entries {
					client.Set("other", strings.Repeat("v", 256<<10))
				}
				time.Sleep(2 * Timeout)
				var reads atomic.Int64
				for _, disk := range c.Disks {
					disk.Intercept(func(op memstore.Op) error {
						if op.Kind == memstore.Entries {
							reads.Add(1)
							time.Sleep(20 * time.Millisecond)
						}
						return nil
					})
				}
				age := time.Since(start)
				if _, err := slow.Commit(c.Within(time.Minute)); err != nil {
					c.T.Errorf("a commit with no conflict, %v old, after %d reads of the log: %.200v", age, reads.Swap(0), err)
				}
				_, err := client.Outcome(c.Within(time.Minute), Group, txclient.ID(lost.ID.Text(Group)))
				if !errors.Is(err, txclient.ErrConflict) {
					c.T.Errorf("Outcome, horizon %d, after %d reads of the log: %.200v", c.Tip("a").Horizon, reads.Load(), err)
				}
			})
		})
	}
}

// The application embeds b's service. The leader a has a hung store.
func TestEmbeddedClientReplacesAHungLeader(t *testing.T) {
	for _, embedded := range []bool{true, false} {
		t.Run(fmt.Sprint("embedded=", embedded), func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				first := c.Client("a", txclient.Leader)
				first.Set("x", "1")
				c.Converge()
				c.Disks["a"].Intercept(hang)
				defer c.Disks["a"].Intercept(nil)
				for range txlog.Window {
					_ = first.try(time.Second, Group, "x", "fill")
				}
				var options []txclient.Option
				if embedded {
					options = append(options, txclient.WithLocalService(c.Service("b0")))
				}
				client, good := c.Client("b", txclient.Leader, options...), 0
				for range 120 {
					if client.try(time.Second, Group, "x", "2") == nil {
						good++
					}
				}
				if good == 0 {
					c.T.Fatalf("none of 120 commits at healthy b succeeded; terms %v", c.terms())
				}
			})
		})
	}
}

// While c is down, d and e replace a and b. c comes back with the new cluster file.
func TestSiteReturnsAfterItsPeersWereReplaced(t *testing.T) {
	for _, retired := range [][]string{{"a", "b"}, {"a"}} {
		t.Run(fmt.Sprint("retired ", retired), func(t *testing.T) {
			Run(t, Layout{Sites: 5, Stopped: true}, func(c *Cluster) {
				all := c.Config.Sites
				c.Config.Sites = all[:3]
				c.Start("a", "b", "c")
				c.AwaitReady("a", "b", "c")
				c.Client("a", txclient.Leader).Set("x", "1")
				c.Converge()
				c.Crash("c")

				c.place("admin", "a")
				operator, err := admin.Open(c.on("admin"), c.Config, "a", nil)
				c.Must(err)
				defer operator.Close()
				for i := 3; i < 5; i++ {
					c.Config.Sites = all[:i+1]
					c.Start(all[i].Name)
					_, err := operator.AddSite(c.Within(5*time.Minute), all[i], admin.SiteOptions{})
					c.Must(err)
				}
				for _, site := range retired {
					_, err := operator.RemoveSite(c.Within(5*time.Minute), site, admin.SiteOptions{})
					c.Must(err)
					c.Crash(site)
				}
				c.Config.Sites = all[len(retired):]
				client := c.Client("d", txclient.Leader)
				client.Set("x", "2")
				c.Start("c")
				load(client, "x", 5*time.Minute, time.Second)
				got, want := c.Tip("c"), c.Tip("d")
				c.T.Logf("c is at %d with members %v; d at %d with %v", got.Position, got.Members.Sites(), want.Position, want.Members.Sites())
				if got.Position+5 < want.Position {
					c.T.Fatal("c, a member, never catches up")
				}
			})
		})
	}
}
