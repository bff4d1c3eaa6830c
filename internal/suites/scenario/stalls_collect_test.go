package scenario

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice"
)

// expectCollected checks that a site has collected all but the last of the log.
func (c *Cluster) expectCollected(site string, share float64) {
	c.T.Helper()
	if s := c.Standing(site); float64(s.Collected) < share*float64(s.Decided) {
		c.T.Errorf("site %s has collected only %d of %d positions", site, s.Collected, s.Decided)
	}
}

// One page of a backup, and then other sites read the log now and then.
func TestHoldEnds(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		c.startWith(5 * time.Second)
		client := c.Client("a", txclient.Leader)
		client.Set("x", "0")
		c.Ask("a", wire.Request{Read: &wire.Read{OrLater: true, Hold: true}})
		for range 20 {
			load(client, "x", 3*Timeout, Timeout/4)
			// As a site does that has missed an entry, and one that never keeps up.
			c.Ask("a", wire.Request{Log: &wire.Log{From: c.Tip("a").Position}})
			_, _ = c.Call("a", wire.Request{Log: &wire.Log{From: 1}}) // too old in the end
		}
		c.expectCollected("a", 0.8)
	})
}

func TestBackupsInARowHoldOnlyTheirOwnHistory(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		c.startWith(5 * time.Second)
		client := c.Client("a", txclient.Leader)
		for range 20 {
			at := txlog.Position(client.Set("x", "0").Position)
			c.Ask("a", wire.Request{Read: &wire.Read{At: at, OrLater: true, Hold: true}})
			load(client, "x", 5*Timeout, Timeout/4)
			c.Ask("a", wire.Request{Read: &wire.Read{At: at, Hold: true}})
		}
		c.expectCollected("a", 0.7)
	})
}

// The service of the first site runs, and so seems to be the one to raise horizons.
func TestDeadStoreDoesNotHoldTheHorizon(t *testing.T) {
	for name, hook := range map[string]func(memstore.Op) error{"whole store": hang, "one group's data": only(memstore.Write, Group, hang)} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Stopped: true}, func(c *Cluster) {
				c.startWith(5 * time.Second)
				client := c.Client("b", txclient.PaxosCP)
				client.Set("x", "0")
				c.Converge()
				c.Disks["a"].Intercept(hook)
				for range 13 { // more than a service holds unapplied
					client.Set("large", strings.Repeat("v", txlog.MaxValue))
				}
				load(client, "x", 2*time.Minute, Timeout/4)
				c.expectCollected("b", 0.8)
				c.expectCollected("c", 0.8)
			})
		})
	}
}

// More groups than a queue has workers.
const manyGroups = 20

func (c *Cluster) writeToMany(client *Client) {
	c.T.Helper()
	for i := range manyGroups {
		c.Must(client.try(patience, fmt.Sprint("bad", i), "x", "1"))
	}
}

func TestOneBadGroupLeavesTheOthersAlone(t *testing.T) {
	for name, hook := range map[string]func(memstore.Op) error{"errors": fail, "hangs": hang} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Stopped: true}, func(c *Cluster) {
				c.startWith(5 * time.Second)
				client := c.Client("a", txclient.Leader)
				c.writeToMany(client)
				client.Set("x", "0")
				c.Converge()
				c.Crash("c")
				c.Must(client.try(patience, "bad0", "x", "2"))
				c.Disks["c"].Intercept(func(op memstore.Op) error {
					if strings.HasPrefix(string(op.Record), "acceptor/bad") {
						return hook(op)
					}
					return nil
				})
				c.Start("c")
				load(client, "x", time.Minute, Timeout/8)
				c.expectCollected("c", 0.8)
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
				c.startWith(5 * time.Second)
				client := c.Client("a", txclient.Leader)
				c.Disks["a"].Intercept(func(op memstore.Op) error {
					if op.Kind == kind && strings.HasPrefix(string(op.Group), "bad") {
						return hang(op)
					}
					return nil
				})
				c.writeToMany(client)
				load(client, "x", time.Minute, Timeout/8)
				c.expectCollected("a", 0.7)
				c.expectCollected("b", 0.8)
			})
		})
	}
}

// Every other step of the sweep fails, so one that began again would never end.
func TestSweepResumes(t *testing.T) {
	Run(t, Layout{Sites: 1, Stopped: true}, func(c *Cluster) {
		c.startWith(5 * time.Second)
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
func (c *Cluster) skewedClient(p txclient.Protocol, skew time.Duration) *Client {
	c.place("skewed", "a")
	inner, err := txclient.New(peers.WithClockSkew(c.on("skewed"), skew), c.Config, txclient.WithSite("a"), txclient.WithProtocol(p))
	c.Must(err)
	client := &Client{inner, c, "skewed"}
	c.clients = append(c.clients, client)
	return client
}

// expectHistory writes for a minute, and checks that the last history is kept and
// little more.
func (c *Cluster) expectHistory(client *Client) {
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
		c.startWith(5 * time.Second)
		c.expectHistory(c.skewedClient(txclient.Paxos, 24*time.Hour))
	})
}

func TestClockBehindDoesNotShortenTheHistory(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		c.startWith(5 * time.Second)
		c.expectHistory(c.skewedClient(txclient.Paxos, -24*time.Hour))
	})
}

// No service ever runs for a whole history, so the entries' own times must do.
func TestShortLivedServicesCollect(t *testing.T) {
	Run(t, Layout{Sites: 1, Stopped: true}, func(c *Cluster) {
		c.startWith(time.Minute)
		for range 10 {
			load(c.Client("a", txclient.Leader), "x", 20*time.Second, time.Second)
			c.Restart("a")
		}
		c.expectCollected("a", 0.5)
	})
}

func TestRestartWithAClockAheadKeepsTheHistory(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		c.startWith(4 * time.Minute)
		c.Client("a", txclient.Leader).Set("x", "1")
		c.Converge()
		c.Crash("a")
		s := c.Disks["a"].Open()
		service, err := txservice.Start(peers.WithClockSkew(c.on("a0"), 24*time.Hour), txservice.Options{Cluster: c.Config, Site: "a", Store: s})
		c.Must(err)
		c.services["a0"] = process{service, s}
		time.Sleep(3 * time.Minute)
		if horizon := c.Tip("b").Horizon; horizon > 0 {
			c.T.Errorf("the horizon is %d within the first history", horizon)
		}
	})
}
