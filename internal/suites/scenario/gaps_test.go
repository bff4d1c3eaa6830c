package scenario

import (
	"context"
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
	"github.com/paxoscp/paxoscp/txservice/store"
)

// valueAt returns the newest value that one service has.
func valueAt(c *Cluster, host, key string) string {
	cells := c.Ask(host, wire.Request{Read: &wire.Read{OrLater: true, From: txlog.Cell{Key: key}, Attrs: []string{Attr}}}).Page.Cells
	if len(cells) == 0 {
		return Absent
	}
	return string(cells[0].Value)
}

// stuckWriter fails one service's writes of data, while others on its store go on.
type stuckWriter struct {
	store.Store
	stuck *atomic.Bool
}

func (s stuckWriter) Write(ctx context.Context, g store.Group, v []store.Version) error {
	if s.stuck.Load() {
		return errDisk
	}
	return s.Store.Write(ctx, g, v)
}

// a1 knows an entry, but a0 applies it first.
func TestCacheAfterAJumpBelowTheTip(t *testing.T) {
	Run(t, Layout{Services: 2}, func(c *Cluster) {
		var stuck atomic.Bool
		c.Kill("a1")
		c.Must(c.StartOn("a1", stuckWriter{c.Disks["a"].Open(), &stuck}))
		c.AwaitReady("a")
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		c.Converge()
		c.Standing("a1")
		valueAt(c, "a1", "x")
		stuck.Store(true)
		defer stuck.Store(false)
		for _, key := range []string{"y", "x"} {
			at := txlog.Position(client.Set(key, "2").Position)
			v := c.Ask("a0", wire.Request{Log: &wire.Log{From: at}}).Entries[0].Value
			c.Ask("a1", wire.Request{Learn: &wire.Learn{Position: at, Hash: v.Hash, Value: v}})
		}
		c.Converge()
		c.Standing("a1")
		if got := valueAt(c, "a1", "x"); got != "2" {
			c.T.Fatalf("x is %s", got)
		}
	})
}

// c0 installs a snapshot, and c1 finds the floor before it finds the base.
func TestReadAfterAnotherServicesSnapshot(t *testing.T) {
	Run(t, Layout{Services: 2}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("gone", "1")
		open(c)
		c.Converge()
		c.Isolate("c")
		tx := client.Start()
		c.Must(tx.DeleteRow("gone"))
		tx.MustCommit()
		time.Sleep(2 * Timeout)
		collect(c, 0, "a", "b")
		time.Sleep(2 * Timeout)
		c.CutOneWay([]string{"a", "b"}, "c1")
		c.Join("c", "a", "b")
		c.Eventually("c0 has a snapshot", func() bool { return c.Service("c0").Stats().Snapshots == 1 })
		time.Sleep(Timeout)
		c.Standing("c1")
		if got := valueAt(c, "c1", "gone"); got != Absent {
			c.T.Fatalf("the deleted row is back: %s", got)
		}
	})
}

// The copy is cut off after its first page, and the source moves on.
func TestInterruptedSnapshotKeepsItsPosition(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "0")
		c.Converge()
		c.Crash("c")
		var pairs []string
		for i := range 6 {
			pairs = append(pairs, fmt.Sprint("k", i), strings.Repeat("v", 600<<10))
		}
		client.Set(pairs...)
		time.Sleep(2 * Timeout)
		collect(c, 0, "a", "b")
		var pages atomic.Int32
		var mended atomic.Bool
		for _, site := range []string{"a", "b"} {
			c.Disks[site].Intercept(func(op memstore.Op) error {
				if op.Kind == memstore.Scan && op.Group == Group && pages.Add(1) > 1 && !mended.Load() {
					return errDisk
				}
				return nil
			})
		}
		c.Start("c")
		c.Eventually("the copy is cut off", func() bool { return pages.Load() > 1 })
		client.Set("x", "1")
		time.Sleep(Timeout)
		mended.Store(true)
		expectEverywhere(c, append(pairs, "x", "1")...)
	})
}

// startFirst forms the cluster from the first n sites. It returns an operator,
// and a function that starts the next site and adds it.
func startFirst(c *Cluster, n int) (operator *admin.Admin, addNext func()) {
	all := c.Config.Sites
	c.Config.Sites = all[:n]
	c.Start(c.Sites()...)
	c.AwaitReady(c.Sites()...)
	operator = operatorAt(c, "a")
	return operator, func() {
		next := all[len(c.Config.Sites)]
		c.Config.Sites = all[:len(c.Config.Sites)+1]
		c.Start(next.Name)
		_, err := operator.AddSite(c.Within(5*time.Minute), next, admin.SiteOptions{})
		c.Must(err)
	}
}

// c asks the old members, who have not heard of the new members' commit.
func TestConfirmAcrossAChangeOfSites(t *testing.T) {
	Run(t, Layout{Sites: 5, Stopped: true}, func(c *Cluster) {
		operator, addNext := startFirst(c, 3)
		defer operator.Close()
		c.Client("a", txclient.Leader).Set("x", "1")
		c.Converge()
		c.Cut("c", "a", "b", "d", "e")
		addNext()
		addNext()
		for _, site := range []string{"a", "b"} { // they go on running
			_, err := operator.RemoveSite(c.Within(5*time.Minute), site, admin.SiteOptions{})
			c.Must(err)
		}
		time.Sleep(2 * Timeout)
		c.Cut("d", "a", "b")
		c.Cut("e", "a", "b")
		at := txlog.Position(c.Client("d", txclient.Leader).Set("x", "2").Position)
		c.Heal()
		c.Cut("d", "a", "b", "c")
		c.Cut("e", "a", "b", "c")
		reply, err := c.Call("c", wire.Request{Begin: &wire.Begin{Confirm: true}})
		if err == nil && reply.Chain.Position < at {
			c.T.Fatalf("c confirmed position %d after a commit at %d", reply.Chain.Position, at)
		}
	})
}

// c has not heard of the change when a client brings it a new group.
func TestGroupCreatedAtAStaleSite(t *testing.T) {
	Run(t, Layout{Sites: 4, Stopped: true}, func(c *Cluster) {
		operator, addNext := startFirst(c, 3)
		defer operator.Close()
		c.Must(c.Client("a", txclient.Leader).Try(Patience, "other", "x", "1"))
		time.Sleep(2 * Timeout)
		c.Cut("c", "a", "b", "d")
		addNext()
		time.Sleep(2 * Timeout)
		c.Heal()
		_, _ = c.Call("c", wire.Request{Begin: &wire.Begin{}}) // it may outlast the request
		if got := c.Tip("a").Members; got.Epoch != 2 {
			c.T.Fatalf("the group began with %v after the change was finished", got.Sites())
		}
	})
}

// The sites that stay vote at once, and are slow to store what was decided. The
// operator may destroy the removed site as soon as the command returns.
func TestChangeOfSitesEndsOnceAMajorityHoldsTheLog(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		operator, _ := startFirst(c, 3)
		defer operator.Close()
		c.Client("a", txclient.Leader).Set("x", "1")
		takeover := c.Converge().Position + txlog.Window
		for _, site := range []string{"b", "c"} {
			c.Disks[site].Intercept(func(op memstore.Op) error {
				if op.Kind == memstore.Append && op.Group == Group {
					time.Sleep(Timeout / 2)
				}
				return nil
			})
		}
		_, err := operator.RemoveSite(c.Within(5*time.Minute), "a", admin.SiteOptions{})
		c.Must(err)
		for _, site := range []string{"b", "c"} {
			if floor := c.Standing(site).Floor; floor < takeover {
				c.T.Errorf("a was released when %s held %d of %d positions", site, floor, takeover)
			}
		}
	})
}

// The command has to ask b for the groups, which has not heard of the latest.
func TestChangeOfSitesMovesAGroupThatOneSiteHasMissed(t *testing.T) {
	Run(t, Layout{Sites: 5}, func(c *Cluster) {
		c.Isolate("b")
		c.Client("c", txclient.Leader).Set("x", "1")
		time.Sleep(Timeout)
		c.Disks["a"].Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Scan {
				return errDisk
			}
			return nil
		})
		// On no site's network, the operator reaches them all.
		operator, err := admin.Open(c.On("admin"), c.Config, "a", nil)
		c.Must(err)
		defer operator.Close()
		_, err = operator.RemoveSite(c.Within(5*time.Minute), "e", admin.SiteOptions{})
		c.Must(err)
		if got := c.Tip("c").Members; got.Epoch != 2 {
			c.T.Fatalf("the group was left with %v", got.Sites())
		}
	})
}
