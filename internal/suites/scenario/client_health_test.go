package scenario

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// expectRecovery commits with a deadline, and expects every call to succeed that
// starts after a grace.
func expectRecovery(c *Client, deadline, grace time.Duration) {
	c.Cluster.T.Helper()
	for start := time.Now(); time.Since(start) < grace+10*Timeout; time.Sleep(100 * time.Millisecond) {
		at := time.Since(start)
		if err := c.Try(deadline, Group, "x", "2"); err != nil && at > grace {
			c.Cluster.T.Fatalf("%v after the fault: %v", at, err)
		}
	}
}

// readsAtHome reports whether a read takes less than a trip to another site.
func readsAtHome(c *Client) bool {
	return timed(func() { c.Start(txclient.LocalRead()).Value("x") }) < Near/2
}

func TestShortDeadlineLeavesADeadSite(t *testing.T) {
	for _, deadline := range []time.Duration{90 * time.Millisecond, time.Second, 1900 * time.Millisecond} {
		t.Run(deadline.String(), func(t *testing.T) {
			RunEach(t, Layout{Even: true}, func(c *Cluster, p txclient.Protocol) {
				client := c.Client("a", p)
				client.Set("x", "1")
				c.Crash("a")
				expectRecovery(client, deadline, 2*Timeout)

				c.Start("a")
				c.Eventually("the client is back at a", func() bool { return readsAtHome(client) })
			})
		})
	}
}

func TestShortDeadlineLeavesAHungStore(t *testing.T) {
	for name, layout := range map[string]Layout{"remote": {}, "embedded": {}, "three services": {Services: 3}} {
		t.Run(name, func(t *testing.T) {
			RunEach(t, layout, func(c *Cluster, p txclient.Protocol) {
				var options []txclient.Option
				if name == "embedded" {
					options = append(options, txclient.WithLocalService(c.Service("a0")))
				}
				client := c.Client("a", p, options...)
				client.Set("x", "1")
				c.Disks["a"].Intercept(hang)
				for range txlog.Window {
					_ = client.Try(time.Second, Group, "x", "until a can take no more")
				}
				expectRecovery(client, time.Second, 5*Timeout)

				c.Disks["a"].Intercept(nil)
				c.Eventually("the client is back at a", func() bool { return readsAtHome(client) })
			})
		})
	}
}

func TestFirstCallLeavesDeadSitesWithinItsDeadline(t *testing.T) {
	for name, layout := range map[string]Layout{"one": {}, "two services": {Services: 2}, "two of five": {Sites: 5, Even: true}} {
		t.Run(name, func(t *testing.T) {
			RunEach(t, layout, func(c *Cluster, p txclient.Protocol) {
				c.Client("a", p).Set("x", "1")
				c.Converge()
				c.Crash(c.Sites()[:len(c.Sites())/2]...)
				time.Sleep(Timeout/2 + Far)
				c.Must(c.Client("a", p).Try(time.Second, Group, "x", "2"))
			})
		})
	}
}

// A far service is silent for a quarter of the deadline too, and so would the
// next be.
func TestFarClientKeepsListeningToItsFirstService(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		c.Client("a", txclient.Leader).Set("x", "1")
		c.Converge()
		client := c.Client("a", txclient.Leader)
		for _, site := range c.Sites() {
			c.Net.Set(client.Host, site+"0", simnet.Faults{Delay: 350 * time.Millisecond})
		}
		c.Must(client.Try(time.Second, Group, "x", "2"))
	})
}

func TestHomeKeepsClientsThatWaitForOtherSites(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		c.Client("b", txclient.Leader).Set("x", "1")
		c.Converge()
		client := c.Client("a", txclient.Leader)
		client.Set("x", "2")
		c.Crash("b")
		before := c.Service("c0").Stats().Reads
		var callers sync.WaitGroup
		for i := range 20 {
			callers.Go(func() { _ = client.Try(time.Duration(i+1)*Timeout/10, Group, fmt.Sprint(i), "waits for a takeover") })
		}
		for range 30 {
			time.Sleep(Timeout / 10)
			if !readsAtHome(client) {
				c.T.Error("the client left a")
			}
		}
		callers.Wait()
		if reads := c.Service("c0").Stats().Reads - before; reads > 0 {
			c.T.Errorf("c served %d reads", reads)
		}
	})
}

func TestProposerWaitsOnceForASickGranter(t *testing.T) {
	onVotes := func(fault func(memstore.Op) error) func(memstore.Op) error {
		return func(op memstore.Op) error {
			if isVote(op) {
				return fault(op)
			}
			return nil
		}
	}
	// All but the first pass the probe.
	for name, fault := range map[string]func(memstore.Op) error{
		"hung":       hang,
		"votes hang": onVotes(hang),
		"crawling":   onVotes(func(memstore.Op) error { time.Sleep(Timeout / 3); return nil }),
		"erring":     onVotes(func(memstore.Op) error { time.Sleep(Timeout / 5); return errDisk }),
	} {
		t.Run(name, func(t *testing.T) {
			runEachClientDriven(t, Layout{Even: true}, func(c *Cluster, p txclient.Protocol) {
				home, other := c.Client("a", p), c.Client("b", p)
				home.Set("x", "0")
				c.Converge()
				c.Disks["a"].Intercept(fault)
				defer c.Disks["a"].Intercept(nil)
				waits := 0
				for range 10 {
					for _, client := range []*Client{home, home, other} {
						time.Sleep(Far)
						if timed(func() { client.Set("x", "1") }) >= Timeout/5 {
							waits++
						}
					}
				}
				if waits > 1 {
					c.T.Errorf("%d of 30 commits waited for a", waits)
				}
			})
		})
	}
}

// One site outbids the proposer, one grants, and the third would break the tie.
func TestOutbidProposerDoesNotWaitForAHungSite(t *testing.T) {
	runEachClientDriven(t, Layout{Even: true}, func(c *Cluster, p txclient.Protocol) {
		open(c)
		tx := c.Client("a", p).Start().Set("x", "1")
		high := early(1).Next(1).Next(1).Next(1)
		c.Prepare("b", 1, high)
		c.Disks["c"].Intercept(hang)
		defer c.Disks["c"].Intercept(nil)
		if took := timed(func() { tx.MustCommit() }); took > Timeout {
			c.T.Errorf("the commit took %v", took)
		}
	})
}
