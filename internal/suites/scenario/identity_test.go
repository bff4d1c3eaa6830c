package scenario

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func expectProblem(c *Cluster, site, want string) {
	c.T.Helper()
	c.Eventually(site+" says "+want, func() bool {
		return strings.Contains(c.Ask(site, wire.Request{Hello: &wire.Hello{}}).Site.Problem, want)
	})
}

func TestFormingSaysWhomItWaitsFor(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		c.Start("a")
		expectProblem(c, "a", "waiting for b, c ")
		c.Start("b")
		expectProblem(c, "a", "waiting for c ")
		client := c.Client("a", txclient.Leader)
		if _, err := client.Begin(c.Context(), Group); !errors.Is(err, txclient.ErrUnavailable) || !strings.Contains(err.Error(), "waiting for c ") {
			c.T.Fatalf("a majority of the first sites gave a client %v", err)
		}
		c.Start("c")
		c.AwaitReady(c.Sites()...)
		client.Set("x", "1")

		// Once formed, a majority is enough.
		c.Crash(c.Sites()...)
		c.Start("b", "c")
		c.Client("b", txclient.Leader).Expect("x", "1")
	})
}

func TestStoreOfAnotherSiteOrClusterIsRefused(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		c.Client("a", txclient.Leader).Set("x", "1")
		c.Crash("a", "b")
		expectRefused := func(host, want string) {
			if err := c.StartOn(host, c.Disks["a"].Open()); !errors.Is(err, cluster.ErrInvalid) || !strings.Contains(err.Error(), want) {
				c.T.Fatalf("got %v, want a refusal that names %s", err, want)
			}
		}
		expectRefused("b0", `site "a"`)
		own := c.Config.ID
		c.Config.ID = cluster.New(c.Config.Sites).ID
		expectRefused("a0", own)

		c.Config.ID = own
		c.Start("a", "b")
		expectEverywhere(c, "x", "1")
	})
}

// forgets has a and b choose x with c cut off, gives b the disk that replace
// returns, and checks that b and c cannot choose another x.
func forgets(c *Cluster, p txclient.Protocol, replace func(old *memstore.Disk) *memstore.Disk, hearsA bool) {
	open(c)
	late := c.Client("c", p).Start().Expect("x", Absent).Set("x", "w")
	time.Sleep(Timeout)
	disk := replace(c.Disks["b"])
	c.Isolate("c")
	c.Client("a", p).Set("x", "v")
	time.Sleep(2 * Timeout)

	c.Crash("b")
	c.Disks["b"] = disk
	if hearsA {
		c.Start("b")
		expectProblem(c, "b", "paxoscp site rebuild b")
	}
	c.Heal()
	c.Isolate("a")
	if !hearsA {
		c.Start("b")
	}
	if _, err := late.Commit(c.Within(5 * Timeout)); err == nil {
		c.T.Fatal("w committed through a site that has forgotten v")
	}
	if _, err := c.Client("b", p).Begin(c.Within(5*Timeout), Group); !errors.Is(err, txclient.ErrUnavailable) {
		c.T.Fatalf("a strict read through b and c gave %v", err)
	}
	expectProblem(c, "b", "paxoscp site rebuild b")
	c.Heal()
	c.Client("c", p).Expect("x", "v")
}

func TestCaseAReplicaThatForgot(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		forgets(c, p, func(*memstore.Disk) *memstore.Disk { return memstore.New(false) }, false)
	})
}

// Only a site that saw the store after the copy was made can tell.
func TestStoreRestoredFromAnOldCopyDoesNotVote(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) { forgets(c, p, (*memstore.Disk).Clone, true) })
}

// It could never win, and each try would depose the site that has to rebuild it.
func TestEmptiedSiteOfTwoDoesNotCampaign(t *testing.T) {
	Run(t, Layout{Sites: 2}, func(c *Cluster) {
		c.Client("a", txclient.Leader).Set("x", "1")
		tip := c.Converge()
		c.Crash("b")
		c.Disks["b"] = memstore.New(false)
		c.Start("b")
		c.AwaitReady("b")
		time.Sleep(3 * Timeout) // b copies the log
		before := c.Service("a0").Stats().Swaps
		_, err := c.Call("b", wire.Request{Commit: &wire.Commit{Tx: Blind(tip, "x", "2")}})
		if err == nil || !strings.Contains(err.Error(), "must be rebuilt") {
			c.T.Fatalf("got %v, want a refusal that names the fix", err)
		}
		if swaps := c.Service("a0").Stats().Swaps - before; swaps > 0 {
			c.T.Fatalf("a stored %d promises or votes for b", swaps)
		}
	})
}

// emptiable is a store whose records vanish once emptied is set.
type emptiable struct {
	store.Store
	fresh   store.Records
	emptied *atomic.Bool
}

func (e emptiable) records() store.Records {
	if e.emptied.Load() {
		return e.fresh
	}
	return e.Store
}

func (e emptiable) Load(ctx context.Context, key store.RecordKey) (store.Record, error) {
	return e.records().Load(ctx, key)
}

func (e emptiable) Swap(ctx context.Context, key store.RecordKey, expect store.Revision, change store.Change) (bool, error) {
	return e.records().Swap(ctx, key, expect, change)
}

func TestStoreEmptiedUnderARunningService(t *testing.T) {
	for name, voter := range map[string]string{"its own vote": "b0", "another service's vote": "b1"} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Services: 2, Stopped: true}, func(c *Cluster) {
				var emptied atomic.Bool
				fresh := memstore.New(true)
				c.Start("a", "c")
				for _, host := range c.Hosts("b") {
					c.Must(c.StartOn(host, emptiable{c.Disks["b"].Open(), fresh.Open(), &emptied}))
				}
				c.AwaitReady(c.Sites()...)
				start := open(c)
				c.Vote(1, early(1), Entry(start, Blind(start, "x", "v")), "a", voter)

				emptied.Store(true)
				reply, err := c.Call("b0", wire.Request{Prepare: &wire.Prepare{Epoch: 1, Position: 1, Lead: paxos.Lead{Ballot: early(2)}}})
				if err == nil {
					c.T.Fatalf("b answered as its old self: %+v", reply.Answer)
				}
				time.Sleep(Timeout)
				for _, host := range c.Hosts("b") {
					if err := c.Service(host).Close(); err == nil || !strings.Contains(err.Error(), "emptied") {
						c.T.Errorf("%s stopped with %v", host, err)
					}
				}
				c.Client("c", txclient.Leader).Expect("x", "v")
			})
		})
	}
}
