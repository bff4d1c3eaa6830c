package scenario

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// expectCollected checks that a site has collected all but the last of the log.
func expectCollected(c *Cluster, site string, share float64) {
	c.T.Helper()
	if s := c.Standing(site); float64(s.Collected) < share*float64(s.Decided) {
		c.T.Errorf("site %s has collected only %d of %d positions", site, s.Collected, s.Decided)
	}
}

// One page of a backup, and then other sites read the log now and then.
func TestHoldEnds(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		startWith(c, 5*time.Second)
		client := c.Client("a", txclient.Leader)
		client.Set("x", "0")
		c.Ask("a", wire.Request{Read: &wire.Read{OrLater: true, Hold: true}})
		for range 20 {
			load(client, "x", 3*Timeout, Timeout/4)
			// As a site does that has missed an entry, and one that never keeps up.
			c.Ask("a", wire.Request{Log: &wire.Log{From: c.Tip("a").Position}})
			_, _ = c.Call("a", wire.Request{Log: &wire.Log{From: 1}}) // too old in the end
		}
		expectCollected(c, "a", 0.8)
	})
}

func TestBackupsInARowHoldOnlyTheirOwnHistory(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		startWith(c, 5*time.Second)
		client := c.Client("a", txclient.Leader)
		for range 20 {
			at := txlog.Position(client.Set("x", "0").Position)
			c.Ask("a", wire.Request{Read: &wire.Read{At: at, OrLater: true, Hold: true}})
			load(client, "x", 5*Timeout, Timeout/4)
			c.Ask("a", wire.Request{Read: &wire.Read{At: at, Hold: true}})
		}
		expectCollected(c, "a", 0.7)
	})
}

// The service of the first site runs, and so seems to be the one to raise horizons.
func TestDeadStoreDoesNotHoldTheHorizon(t *testing.T) {
	for name, hook := range map[string]func(memstore.Op) error{"whole store": hang, "one group's data": only(memstore.Write, Group, hang)} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Stopped: true}, func(c *Cluster) {
				startWith(c, 5*time.Second)
				client := c.Client("b", txclient.PaxosCP)
				client.Set("x", "0")
				c.Converge()
				c.Disks["a"].Intercept(hook)
				for range 13 { // more than a service holds unapplied
					client.Set("large", strings.Repeat("v", txlog.MaxValue))
				}
				load(client, "x", 2*time.Minute, Timeout/4)
				expectCollected(c, "b", 0.8)
				expectCollected(c, "c", 0.8)
			})
		})
	}
}

// More groups than a queue has workers.
const manyGroups = 20

func writeToMany(c *Cluster, client *Client) {
	c.T.Helper()
	for i := range manyGroups {
		c.Must(client.Try(Patience, fmt.Sprint("bad", i), "x", "1"))
	}
}

func TestOneBadGroupLeavesTheOthersAlone(t *testing.T) {
	for name, hook := range map[string]func(memstore.Op) error{"errors": fail, "hangs": hang} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Stopped: true}, func(c *Cluster) {
				startWith(c, 5*time.Second)
				client := c.Client("a", txclient.Leader)
				writeToMany(c, client)
				client.Set("x", "0")
				c.Converge()
				c.Crash("c")
				c.Must(client.Try(Patience, "bad0", "x", "2"))
				c.Disks["c"].Intercept(func(op memstore.Op) error {
					if strings.HasPrefix(string(op.Record), "acceptor/bad") {
						return hook(op)
					}
					return nil
				})
				c.Start("c")
				load(client, "x", time.Minute, Timeout/8)
				expectCollected(c, "c", 0.8)
				if c.Ask("c", wire.Request{Begin: &wire.Begin{}}).Behind {
					c.T.Error("c counts as behind in the good group")
				}

				// Nobody asks for the bad groups, and c still takes them up.
				commits := c.Service("c0").Stats().Snapshots
				c.Disks["c"].Intercept(nil)
				c.Eventually("c catches up in a bad group", func() bool { return c.Service("c0").Stats().Snapshots > commits })
			})
		})
	}
}

func TestSlowSweepLeavesTheOthersAlone(t *testing.T) {
	for _, kind := range []memstore.OpKind{memstore.Collect, memstore.Trim} {
		t.Run(string(kind), func(t *testing.T) {
			Run(t, Layout{Stopped: true}, func(c *Cluster) {
				startWith(c, 5*time.Second)
				client := c.Client("a", txclient.Leader)
				c.Disks["a"].Intercept(func(op memstore.Op) error {
					if op.Kind == kind && strings.HasPrefix(string(op.Group), "bad") {
						return hang(op)
					}
					return nil
				})
				writeToMany(c, client)
				load(client, "x", time.Minute, Timeout/8)
				expectCollected(c, "a", 0.7)
				expectCollected(c, "b", 0.8)
			})
		})
	}
}

// Every other step of the sweep fails, so one that began again would never end.
func TestSweepResumes(t *testing.T) {
	Run(t, Layout{Sites: 1, Stopped: true}, func(c *Cluster) {
		startWith(c, 5*time.Second)
		var steps atomic.Int64
		c.Disks["a"].Intercept(only(memstore.Collect, Group, func(memstore.Op) error {
			if steps.Add(1)%2 == 0 {
				return errDisk
			}
			return nil
		}))
		const rows = 10000
		client := c.Client("a", txclient.Leader)
		client.Set(manyRows(rows, "old")...)
		client.Set(manyRows(rows, "new")...)
		c.Eventually("all old versions are gone", func() bool { return c.Service("a0").Stats().Collected == rows })
	})
}

// skewedClient opens a client in site a whose clock is wrong.
func skewedClient(c *Cluster, p txclient.Protocol, skew time.Duration) *Client {
	c.Skew = func(string) time.Duration { return skew }
	defer func() { c.Skew = nil }()
	return c.Client("a", p)
}

// expectHistory writes for a minute, and checks that the last history is kept and
// little more.
func expectHistory(c *Cluster, client *Client) {
	c.T.Helper()
	const pause = 100 * time.Millisecond
	load(client, "x", time.Minute-2*c.Config.History, pause)
	older := c.Tip("a").Position
	load(client, "x", c.Config.History, pause)
	younger := c.Tip("a").Position
	load(client, "x", c.Config.History-pause, pause)
	if horizon := c.Tip("a").Horizon; horizon < older || horizon > younger {
		c.T.Errorf("the horizon is %d, want %d to %d", horizon, older, younger)
	}
}

func TestClockAheadDoesNotStopCollection(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		startWith(c, 5*time.Second)
		expectHistory(c, skewedClient(c, txclient.Paxos, 24*time.Hour))
	})
}

func TestClockBehindDoesNotShortenTheHistory(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		startWith(c, 5*time.Second)
		expectHistory(c, skewedClient(c, txclient.Paxos, -24*time.Hour))
	})
}

// No service ever runs for a whole history, so the entries' own times must do.
func TestShortLivedServicesCollect(t *testing.T) {
	Run(t, Layout{Sites: 1, Stopped: true}, func(c *Cluster) {
		startWith(c, time.Minute)
		for range 10 {
			load(c.Client("a", txclient.Leader), "x", 20*time.Second, time.Second)
			c.Restart("a")
		}
		expectCollected(c, "a", 0.5)
	})
}

func TestRestartWithAClockAheadKeepsTheHistory(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		startWith(c, 4*time.Minute)
		c.Client("a", txclient.Leader).Set("x", "1")
		c.Converge()
		c.Crash("a")
		c.Skew = func(string) time.Duration { return 24 * time.Hour }
		c.Start("a")
		time.Sleep(3 * time.Minute)
		if horizon := c.Tip("b").Horizon; horizon > 0 {
			c.T.Errorf("the horizon is %d within the first history", horizon)
		}
	})
}
