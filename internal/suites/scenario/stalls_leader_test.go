package scenario

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// The queue fills with commits whose clients gave up.
func TestHungLeaderWithAFullQueueIsReplaced(t *testing.T) {
	for name, hook := range map[string]func(memstore.Op) error{"whole store": hang, "one group's data": only(memstore.Write, Group, hang)} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				loader, other := c.Client("a", txclient.Leader), c.Client("b", txclient.Leader)
				loader.Set("x", "1")
				tip := c.Converge()
				loader.Kill()
				c.Disks["a"].Intercept(hook)
				// Straight to a, since a client would soon go elsewhere.
				value := strings.Repeat("v", 300<<10)
				var writers sync.WaitGroup
				for i := range 160 {
					writers.Go(func() { _, _ = c.Call("a", wire.Request{Commit: &wire.Commit{Tx: Blind(tip, fmt.Sprint(i), value)}}) })
				}
				writers.Wait()
				if err := other.Try(2*Timeout, Group, "x", "2"); err != nil {
					c.T.Fatalf("b and c are healthy, but with terms %v: %v", terms(c), err)
				}
			})
		})
	}
}

// The application embeds b's service, and gives each commit a second.
func TestEmbeddedClientReplacesAHungLeader(t *testing.T) {
	for name, hook := range map[string]func(memstore.Op) error{"whole store": hang, "one group's data": only(memstore.Write, Group, hang)} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				c.Client("a", txclient.Leader).Set("x", "1")
				c.Converge()
				c.Disks["a"].Intercept(hook)
				client, failures := c.Client("b", txclient.Leader, txclient.WithLocalService(c.Service("b0"))), 0
				for range 3 * txlog.Window {
					if client.Try(time.Second, Group, "x", "2") != nil {
						failures++
					}
				}
				if failures > 2 {
					c.T.Fatalf("%d commits at healthy b failed; terms %v", failures, terms(c))
				}
			})
		})
	}
}

func TestCrawlingLeaderIsReplaced(t *testing.T) {
	crawl := memstore.Crawl(3 * Timeout / 4)
	for name, hook := range map[string]func(memstore.Op) error{
		"whole store": crawl, "one group's data": only(memstore.Write, Group, crawl), "errors": fail,
		"one group's data, a little": only(memstore.Write, Group, memstore.Crawl(9*Timeout/20)),
	} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Even: true}, func(c *Cluster) {
				expectEvenLoadStallsOnce(c, 0, func() { c.Disks["a"].Intercept(hook) })
			})
		})
	}
}

// The site with the most writers is sick, and would be handed the lead again and again.
func TestNoHandoverToAHungStore(t *testing.T) {
	for name, hook := range map[string]func(memstore.Op) error{
		"whole store": hang, "one group's data": only(memstore.Write, Group, hang),
	} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				healthy, busy := c.Client("a", txclient.Leader), c.Client("b", txclient.Leader)
				healthy.Set("x", "1")
				c.Converge()
				before := terms(c)
				c.Disks["b"].Intercept(hook)
				var writers sync.WaitGroup
				writers.Go(func() { load(busy, "b", 10*Timeout, 0) })
				expectOneStall(c, healthy, 10*Timeout, 300*time.Millisecond)
				writers.Wait()
				if after := terms(c); after[1] != before[1] {
					c.T.Errorf("b took the lead: terms went from %v to %v", before, after)
				}
			})
		})
	}
}

// Site a can send but hears nothing, and has a vote that it wants to finish.
func TestDeafSiteLeavesTheMajorityAlone(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		first, healthy := c.Client("a", txclient.Leader), c.Client("b", txclient.Leader)
		first.Set("x", "1")
		c.Converge()
		c.CutOneWay([]string{"b", "c"}, "a")
		if first.Try(Timeout/2, Group, "x", "in flight") == nil {
			c.T.Fatal("a deaf site acknowledged a commit")
		}
		first.Kill()
		expectOneStall(c, healthy, 15*Timeout, 20*time.Millisecond)
	})
}

// Both reach c, so b's clients go through c and do not depose a.
func TestSiteThatLostABusyLeaderDoesNotDeposeIt(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		atLeader, cutOff := c.Client("a", txclient.Leader), c.Client("b", txclient.Leader)
		atLeader.Set("x", "1")
		c.Converge()
		before := terms(c)
		c.Cut("a", "b")
		var writers sync.WaitGroup
		writers.Go(func() { expectOneStall(c, atLeader, 10*Timeout, 0) })
		if commits, _, worst := load(cutOff, "b", 9*Timeout, 0); commits < 20 || worst > 3*Timeout {
			c.T.Errorf("b's client made %d commits, the worst in %v", commits, worst)
		}
		writers.Wait()
		if after := terms(c); after != before {
			c.T.Errorf("terms went from %v to %v", before, after)
		}
	})
}

// Reads pass and writes hang, as on a frozen disk, at a site with no traffic.
func TestProbeNeedsAWrite(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		probe := func() error {
			_, err := c.Probe.Call(c.Context(), c.Probe.At("a"), wire.NewProbe())
			return err
		}
		c.Must(probe())
		c.Disks["a"].Intercept(func(op memstore.Op) error {
			if op.Kind.Writes() {
				return hang(op)
			}
			return nil
		})
		if err := probe(); err == nil || !strings.Contains(err.Error(), "its store takes over 1s") {
			c.T.Fatalf("the probe gave %v", err)
		}
		expectProblem(c, "a", "its store takes over 1s")
		if took := timed(func() { c.Client("a", txclient.Leader).Set("x", "1") }); took > Timeout/2 {
			c.T.Errorf("a new client of a took %v to commit", took)
		}

		c.Disks["a"].Intercept(nil)
		c.Eventually("a passes the probe", func() bool { return probe() == nil })
		if problem := c.Ask("a", wire.Request{Hello: &wire.Hello{}}).Site.Problem; problem != "" {
			c.T.Errorf("a still says %q", problem)
		}
	})
}

// Clients would gain nothing by going elsewhere.
func TestSitesThatAreAllSlowGoOnServing(t *testing.T) {
	for _, sites := range []int{1, 3} {
		Run(t, Layout{Sites: sites}, func(c *Cluster) {
			client := c.Client("a", txclient.Leader)
			client.Set("x", "0")
			for _, disk := range c.Disks {
				disk.Intercept(memstore.Crawl(Timeout / 4))
			}
			for i := range 20 {
				client.Start().Expect("x", fmt.Sprint(i)).Set("x", fmt.Sprint(i+1)).MustCommit()
			}
			expectProblem(c, "a", "its store takes over 1s")
		})
	}
}

// expectEvenLoadStallsOnce has a lead, makes it sick, and writes from b and c alike,
// so that no handover helps. It counts stalls after a grace.
func expectEvenLoadStallsOnce(c *Cluster, grace time.Duration, sicken func()) {
	c.Client("a", txclient.Leader).Set("x", "1")
	c.Converge()
	var clients []*Client
	for _, site := range []string{"b", "c", "b", "c"} {
		clients = append(clients, c.Client(site, txclient.Leader))
	}
	sicken()
	var writers sync.WaitGroup
	for i, client := range clients {
		writers.Go(func() {
			time.Sleep(time.Duration(i) * 5 * time.Millisecond)
			load(client, client.Host, grace, 0)
			expectOneStall(c, client, 8*Timeout, 0)
		})
	}
	writers.Wait()
	if terms := terms(c); terms[1]+terms[2] == 0 {
		c.T.Errorf("a still leads: terms %v", terms)
	}
}

// Within a few round trips the others have measured how slow the link has become.
func TestLeaderOnASlowLinkIsReplaced(t *testing.T) {
	Run(t, Layout{Even: true}, func(c *Cluster) {
		expectEvenLoadStallsOnce(c, 3*Timeout, func() {
			for _, host := range c.Outside("a") {
				c.Net.Set("a0", host, simnet.Faults{Delay: 2 * Timeout / 5})
				c.Net.Set(host, "a0", simnet.Faults{Delay: 2 * Timeout / 5})
			}
		})
	})
}

// c's links come and go, while a leads a busy group with b.
func TestFlappingSiteDoesNotDeposeTheLeader(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		healthy, flapping := c.Client("a", txclient.Leader), c.Client("c", txclient.Leader)
		healthy.Set("x", "1")
		c.Converge()
		before := terms(c)
		var running sync.WaitGroup
		running.Go(func() { load(flapping, "c", 10*Timeout, 100*time.Millisecond) })
		running.Go(func() { expectOneStall(c, healthy, 13*Timeout, 0) })
		for range 4 {
			time.Sleep(3 * Timeout / 2)
			c.Isolate("c")
			time.Sleep(3 * Timeout / 2)
			c.Heal()
		}
		running.Wait()
		if after := terms(c); after != before {
			c.T.Errorf("terms went from %v to %v", before, after)
		}
	})
}

func TestLeaderStaysWhereAllStoresAreSlow(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "0")
		c.Converge()
		before := terms(c)
		for _, disk := range c.Disks {
			disk.Intercept(only(memstore.Write, Group, memstore.Crawl(3*Timeout/4)))
		}
		var writers sync.WaitGroup
		for i := range 16 {
			writers.Go(func() { load(client, fmt.Sprint(i), 8*Timeout, time.Duration(i)*time.Millisecond) })
		}
		writers.Wait()
		if after := terms(c); after != before {
			c.T.Errorf("terms went from %v to %v", before, after)
		}
	})
}

func TestStatusNamesASiteWhoseStoreNeverReturns(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		thawed := make(chan struct{})
		defer close(thawed)
		c.Disks["a"].Intercept(func(memstore.Op) error {
			<-thawed
			return nil
		})
		operator := operatorAt(c, "b")
		status, err := operator.Status(c.Context())
		c.Must(err)
		if a := status.Services[0]; a.Votes || a.Problem == "" || status.Voting() != 2 {
			c.T.Errorf("%d sites vote, and a has the problem %q", status.Voting(), a.Problem)
		}
	})
}
