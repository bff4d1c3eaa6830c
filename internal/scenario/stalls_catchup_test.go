package scenario

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/admin"
	"github.com/paxoscp/paxoscp/internal/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// leaveBehindByPages has c miss several pages of log, and returns the end of that.
func (c *Cluster) leaveBehindByPages(client *Client) txlog.Position {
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
					want := c.leaveBehindByPages(c.Client("b", txclient.Leader))
					if kind == memstore.Scan {
						c.collect(0, "a", "b")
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
		want := c.leaveBehindByPages(c.Client("b", txclient.Leader))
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
		c.collect(0, "a", "b")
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
		stale.mustAbort()
		_, err := client.Outcome(c.Context(), Group, txclient.ID(lost.ID.Text(Group)))
		c.expectAborted(err)
	})
}

// While c is down, d and e replace a and b.
func TestSiteReturnsAfterItsPeersWereReplaced(t *testing.T) {
	for name, file := range map[string][2]int{"with the new cluster file": {2, 5}, "with the old": {0, 3}} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Sites: 5, Stopped: true}, func(c *Cluster) {
				all := c.Config.Sites
				operator, addNext := c.startFirst(3)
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
