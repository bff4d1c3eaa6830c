package scenario

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// leaveBehindByPages has c miss several pages of log, and returns the end of that.
func leaveBehindByPages(c *Cluster, client *Client) txlog.Position {
	client.Set("x", "0")
	c.Converge()
	c.Crash("c")
	for i := range 12 {
		client.Set(fmt.Sprint(i), strings.Repeat("v", 600<<10))
	}
	time.Sleep(3 * Timeout)
	return c.Tip("b").Position
}

// The nearest site is the first to offer its log or its data, and cannot read them.
func TestCatchUpTriesAnotherSource(t *testing.T) {
	for name, hook := range map[string]func(memstore.Op) error{"errors": fail, "hangs": hang, "crawls": memstore.Crawl(3 * Timeout / 4)} {
		for _, kind := range []memstore.OpKind{memstore.Entries, memstore.Scan} {
			t.Run(fmt.Sprint(kind, " ", name), func(t *testing.T) {
				Run(t, Layout{}, func(c *Cluster) {
					want := leaveBehindByPages(c, c.Client("b", txclient.Leader))
					if kind == memstore.Scan {
						collect(c, 0, "a", "b")
						want = c.Tip("b").Position
					}
					var tries atomic.Int64
					c.Disks["a"].Intercept(only(kind, Group, func(op memstore.Op) error {
						tries.Add(1)
						return hook(op)
					}))
					c.Start("c")
					c.Eventually("c catches up", func() bool { return c.Standing("c").Decided >= want })
					if end := c.Tip("b").Position; end != want || tries.Load() > 1 {
						c.T.Errorf("c tried a %d times, and with no client the log grew from %d to %d", tries.Load(), want, end)
					}
				})
			})
		}
	}
}

func TestCatchUpWithNoSourceDoesNotPadTheLog(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		want := leaveBehindByPages(c, c.Client("b", txclient.Leader))
		var reads atomic.Int64
		for _, site := range []string{"a", "b"} {
			c.Disks[site].Intercept(only(memstore.Entries, Group, func(memstore.Op) error {
				reads.Add(1)
				return errDisk
			}))
		}
		c.Start("c")
		time.Sleep(time.Minute)
		if end := c.Tip("b").Position; end > want+1 || reads.Load() > 200 {
			c.T.Errorf("in a minute c asked %d times, and the log grew from %d to %d", reads.Load(), want, end)
		}
		c.Disks["a"].Intercept(nil)
		c.Converge()
	})
}

// A quota of 1,000 cells a second, and work that is too large for any one deadline.
func TestThrottledStoreAppliesALargeTransaction(t *testing.T) {
	Run(t, Layout{Sites: 1}, func(c *Cluster) {
		c.Disks["a"].Intercept(memstore.Throttle(time.Millisecond))
		client := c.Client("a", txclient.Leader)
		at := txlog.Position(client.Set(manyRows(10000, "1")...).Position)
		c.Eventually("it is applied", func() bool { return c.Standing("a").Floor >= at })
		client.Expect("row00000", "1", "row09999", "1")
	})
}

func TestThrottledStoreTakesASnapshot(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "0")
		c.Converge()
		c.Crash("c")
		rows := manyRows(10000, "1")
		client.Set(rows...)
		time.Sleep(2 * Timeout)
		collect(c, 0, "a", "b")
		c.Disks["c"].Intercept(memstore.Throttle(time.Millisecond))
		c.Start("c")
		c.Eventually("c has the snapshot", func() bool { return c.Service("c0").Stats().Snapshots == 1 })
		if cells := c.Ask("c", wire.Request{Read: &wire.Read{OrLater: true, To: "x"}}).Page.Cells; len(cells) != len(rows)/2 {
			c.T.Fatalf("c has %d rows of %d", len(cells), len(rows)/2)
		}
	})
}

// Transactions that are well inside the history, but have more log after them than
// one request can read.
func TestOldTransactionGetsAnAnswer(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		lost := Blind(c.Tip("a"), "y", "never arrived")
		slow, stale := client.Start().Expect("x", "1").Set("y", "1"), client.Start().Expect("z", Absent).Set("y", "2")
		for range 40 {
			client.Set("other", strings.Repeat("v", 256<<10))
		}
		client.Set("z", "1")
		time.Sleep(2 * Timeout)
		for _, disk := range c.Disks {
			disk.Intercept(only(memstore.Entries, Group, memstore.Crawl(Timeout/8)))
		}
		slow.MustCommit()
		stale.MustAbort()
		_, err := client.Outcome(c.Context(), Group, txclient.ID(lost.ID.Text(Group)))
		c.ExpectAborted(err)
	})
}

// While c is down, d and e replace a and b.
func TestSiteReturnsAfterItsPeersWereReplaced(t *testing.T) {
	for name, file := range map[string][2]int{"with the new cluster file": {2, 5}, "with the old": {0, 3}} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Sites: 5, Stopped: true}, func(c *Cluster) {
				all := c.Config.Sites
				operator, addNext := startFirst(c, 3)
				defer operator.Close()
				c.Client("a", txclient.Leader).Set("x", "1")
				c.Converge()
				c.Crash("c")
				addNext()
				addNext()
				for _, site := range []string{"a", "b"} {
					_, err := operator.RemoveSite(c.Within(5*time.Minute), site, admin.SiteOptions{})
					c.Must(err)
					c.Crash(site)
				}
				c.Config.Sites = all[2:]
				want := txlog.Position(c.Client("d", txclient.Leader).Set("x", "2").Position)
				c.Config.Sites = all[file[0]:file[1]]
				c.Start("c")
				time.Sleep(3 * Timeout)
				if got := c.Tip("c"); got.Position < want {
					c.T.Fatalf("c is at %d of %d, with the members %v", got.Position, want, got.Members.Sites())
				}
			})
		})
	}
}

func TestSlowStoreOpensItsGroups(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		c.Client("a", txclient.Leader).Set("x", "1")
		c.Converge()
		for _, disk := range c.Disks {
			disk.Intercept(memstore.Crawl(Timeout / 3))
		}
		c.Restart("a")
		c.Eventually("a reads the group", func() bool {
			_, err := c.Call("a", wire.Request{Read: &wire.Read{OrLater: true}})
			return err == nil
		})
	})
}

// After one failure, a store that is slow whatever the size must not get a cell at a time.
func TestPiecesGrowAgainOnASlowStore(t *testing.T) {
	Run(t, Layout{Sites: 1}, func(c *Cluster) {
		var writes atomic.Int32
		c.Disks["a"].Intercept(only(memstore.Write, Group, func(op memstore.Op) error {
			if writes.Add(1) == 1 {
				return errDisk
			}
			return memstore.Crawl(Timeout / 3)(op)
		}))
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		at := txlog.Position(client.Set(manyRows(1000, "1")...).Position)
		c.Eventually("it is applied", func() bool { return c.Standing("a").Floor >= at })
	})
}

// leaveBehindTheHorizon has c miss some rows, and their log be collected.
func leaveBehindTheHorizon(c *Cluster, rows []string) *Client {
	startWith(c, 5*time.Second)
	client := c.Client("a", txclient.Leader)
	client.Set("x", "0")
	c.Converge()
	c.Crash("c")
	client.Set(rows...)
	time.Sleep(4 * c.Config.History)
	return client
}

// One page takes longer to store than a pin lasts, and the group moves on.
func TestSlowCopyKeepsItsPin(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		client := leaveBehindTheHorizon(c, manyRows(750, strings.Repeat("v", 4000)))
		c.Disks["c"].Intercept(only(memstore.Write, Group, memstore.Throttle(200*time.Millisecond)))
		c.Start("c")
		load(client, "x", 200*time.Second, 2*Timeout)
		if got := c.Service("c0").Stats().Snapshots; got == 0 {
			c.T.Error("c has not finished a copy that takes 150 s")
		}
	})
}

// c records a part of its copy, and then cannot write that record again.
func TestStuckCopyLosesItsPin(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		client := leaveBehindTheHorizon(c, manyRows(6, strings.Repeat("v", 600<<10)))
		var swaps atomic.Int32
		c.Disks["c"].Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Swap && op.Record == "bounds/"+Group && swaps.Add(1) > 1 {
				return hang(op)
			}
			return nil
		})
		c.Start("c")
		load(client, "x", 90*time.Second, time.Second)
		expectCollected(c, "a", 0.8)
		expectCollected(c, "b", 0.8)
		c.Disks["c"].Intercept(nil)
		c.Converge()
	})
}
