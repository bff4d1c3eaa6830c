package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestSiteCatchesUpWithNoClientTraffic(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		// c has never heard of the group, and misses more than its ring holds.
		c.Crash("c")
		client := c.Client("a", p)
		const commits = txlog.Window + 6
		for i := range commits {
			client.Set("x", fmt.Sprint(i+1))
		}
		client.Kill()
		time.Sleep(2 * Timeout)
		c.Start("c")
		time.Sleep(3 * Timeout)

		// Any request would prompt c, so look only at its counters until it is alone.
		if got := c.Service("c0").Stats().Commits; got != commits {
			c.T.Fatalf("c has seen %d of %d commits", got, commits)
		}
		c.Isolate("c")
		c.Client("c", p).Start(txclient.LocalRead()).Expect("x", fmt.Sprint(commits))
	})
}

func TestClientFailsOverAndReturns(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "1")
		c.Crash("a")
		if took := timed(func() { client.Set("x", "2") }); took > 2*Timeout {
			c.T.Errorf("the first commit without a took %v", took)
		}
		if took := timed(func() { client.Start().Expect("x", "2").Set("x", "3").MustCommit() }); took > Timeout/2 {
			c.T.Errorf("the second still took %v", took)
		}

		c.Start("a")
		c.Eventually("the client reads at a again", func() bool {
			return timed(func() { client.Start(txclient.LocalRead()).Expect("x", "3") }) < Near/2
		})
	})
}

func TestSiteGoesOnThroughItsOtherService(t *testing.T) {
	for name, call := range map[string]func(*Client){
		"commit": func(client *Client) { client.Set("x", "2") },
		"read":   func(client *Client) { client.Expect("x", "1") },
	} {
		t.Run(name, func(t *testing.T) {
			RunEach(t, Layout{Services: 2}, func(c *Cluster, p txclient.Protocol) {
				client := c.Client("b", p)
				client.Set("x", "1")
				c.Converge()
				// Every majority now needs a1.
				c.Crash("c")
				c.Kill("a0")
				call(client)
			})
		})
	}
}

func TestAnyMajorityCommits(t *testing.T) {
	for _, sites := range []int{1, 2, 4, 5, 7} {
		t.Run(fmt.Sprint(sites, " sites"), func(t *testing.T) {
			RunEach(t, Layout{Sites: sites, Even: true}, func(c *Cluster, p txclient.Protocol) {
				c.Client("a", p).Set("x", "1")
				minority := (sites - 1) / 2
				c.Crash(c.Sites()[:minority]...)
				client := c.Client(c.Sites()[sites-1], p)
				client.Start().Expect("x", "1").Set("x", "2").MustCommit()

				tx := client.Start().Set("x", "3")
				c.Crash(c.Sites()[minority])
				if _, err := tx.Commit(c.Within(3 * Timeout)); err == nil || errors.Is(err, txclient.ErrConflict) {
					c.T.Fatalf("got %v without a majority", err)
				}
			})
		})
	}
}

func TestCaseCrashDuringApply(t *testing.T) {
	RunEach(t, Layout{Uncached: true}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "0", "y", "0")
		// c writes its vote, the entry, the data and its floor. The seed decides
		// which of the cells that were not synced each crash keeps.
		for round := range 12 {
			c.Converge()
			var writes atomic.Int32
			nth := int32(round%4 + 1)
			c.Disks["c"].SetFaults(memstore.Faults{Seed: uint64(round + 1)})
			c.Disks["c"].Intercept(func(op memstore.Op) error {
				if op.Kind.Writes() && (isVote(op) || op.Group == Group) && writes.Add(1) == nth {
					return memstore.ErrCrashAfter
				}
				return nil
			})
			value := fmt.Sprint(round + 1)
			client.Set("x", value, "y", value)
			c.Eventually("c crashes", func() bool { return writes.Load() >= nth })

			c.Isolate("c")
			c.Restart("c")
			tx := c.Client("c", p).Start(txclient.LocalRead())
			tx.Expect("y", tx.Value("x"))
			expectEverywhere(c, "x", value, "y", value)
		}
	})
}

func TestHalfAppliedEntryIsInvisible(t *testing.T) {
	RunEach(t, Layout{Uncached: true}, func(c *Cluster, p txclient.Protocol) {
		client, reader := c.Client("a", p), c.Client("c", txclient.Leader)
		client.Set("x", "0", "y", "0")
		c.Converge()
		// Every write at c now fails, having applied in whole or in part.
		c.Disks["c"].SetFaults(memstore.Faults{Seed: 1, Applied: 1})
		client.Set("x", "1", "y", "1")
		// Soon after this c finds that it is sick, and sends its client elsewhere.
		time.Sleep(Far)
		for range 10 {
			time.Sleep(Near)
			c.Must(reader.View(c.Context(), Group, func(tx *txclient.Tx) error {
				c.Wrap(tx).Expect("x", "0", "y", "0")
				return nil
			}, txclient.LocalRead()))
		}
		c.Disks["c"].SetFaults(memstore.Faults{})
		expectEverywhere(c, "x", "1", "y", "1")
	})
}

func TestCaseSwapAppliedReplyLost(t *testing.T) {
	for name, faults := range map[string]memstore.Faults{"error": {Seed: 1, Applied: 1}, "resent": {Seed: 1, Resent: 1}} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				start := open(c)
				v, w := Entry(start, Blind(start, "x", "v")), Entry(start, Blind(start, "x", "w"))
				c.Disks["a"].SetFaults(faults)
				// Half of the faulty swaps apply. One that did is found by the next try.
				c.Eventually("a votes", func() bool {
					reply, err := c.Call("a", wire.Request{Accept: &wire.Accept{Epoch: 1, Position: 1, Value: v}})
					if err == nil && reply.Answer.Result != paxos.Granted {
						c.T.Fatalf("a took its own swap for a rival's: %+v", reply.Answer)
					}
					return err == nil
				})
				c.Disks["a"].SetFaults(memstore.Faults{})
				if got := c.Accept("a", 1, paxos.Ballot{}, w).Result; got != paxos.Outbid {
					c.T.Fatalf("a answered a second value at ballot 0 with refusal %d", got)
				}
				if got := c.Prepare("a", 1, early(1)).Votes; !slices.Equal(got, []paxos.Vote{paxos.VoteFor(1, paxos.Ballot{}, v)}) {
					c.T.Fatalf("a reports the votes %+v", got)
				}
			})
		})
	}
}

func TestCaseScanReplyLost(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		var keys, pairs, got []string
		for i := range 500 {
			key := fmt.Sprintf("%03d", i)
			keys, pairs = append(keys, key), append(pairs, key, "1")
		}
		client.Set(pairs...)
		var pages atomic.Int32
		c.Disks["a"].SetFaults(memstore.Faults{Seed: 1, ShortPage: 0.5})
		c.Disks["a"].Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Scan && op.Group == Group && pages.Add(1) == 2 {
				return memstore.ErrAfter
			}
			return nil
		})
		for row, err := range client.Start().Scan("", "", 0) {
			c.Must(err)
			got = append(got, row.Key)
		}
		if !slices.Equal(got, keys) || pages.Load() < 2 {
			c.T.Fatalf("got %d of %d rows in %d pages", len(got), len(keys), pages.Load())
		}
	})
}

func TestCaseACallThatNeverReturns(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "1")
		freeze := func(op memstore.Op) error {
			<-op.Done
			return errDisk
		}
		c.Disks["a"].Intercept(freeze)
		client.Set("x", "2")
		client.Expect("x", "2")

		c.Disks["b"].Intercept(freeze)
		var err error
		took := timed(func() { _, err = client.Begin(c.Context(), Group) })
		if !errors.Is(err, txclient.ErrUnavailable) || !strings.Contains(err.Error(), "store") || took > 4*Timeout {
			c.T.Fatalf("got %v after %v, want a prompt error that names the store", err, took)
		}
		c.Disks["a"].Intercept(nil)
		c.Disks["b"].Intercept(nil)
		expectEverywhere(c, "x", "2")
	})
}
