package scenario

import (
	"errors"
	"fmt"
	"slices"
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

// collect raises the horizon to keep so much history, sweeps each of the sites,
// and returns the horizon and how many versions the first site removed.
func collect(c *Cluster, keep time.Duration, sites ...string) (txlog.Position, int) {
	c.T.Helper()
	reply := c.Ask(sites[0], wire.Request{Collect: &wire.Collect{Keep: keep}})
	for _, site := range sites[1:] {
		c.Ask(site, wire.Request{Collect: &wire.Collect{Sweep: true}})
	}
	return reply.Chain.Horizon, reply.Collected
}

func expectTooOld(c *Cluster, err error) {
	c.T.Helper()
	if !errors.Is(err, txclient.ErrTooOld) || errors.Is(err, txclient.ErrNotFound) || errors.Is(err, txclient.ErrConflict) {
		c.T.Fatalf("got %v, want that it is too old", err)
	}
}

func TestCaseGCTakesTooMuch(t *testing.T) {
	RunEach(t, Layout{Uncached: true}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		var readers []*Tx
		for i := range 3 {
			time.Sleep(10 * time.Second)
			client.Set("x", fmt.Sprint(i+1))
			readers = append(readers, client.Start())
		}
		if horizon, removed := collect(c, 5*time.Second, "a", "b", "c"); horizon != 2 || removed != 1 {
			c.T.Fatalf("removed %d versions up to position %d, want 1 up to 2", removed, horizon)
		}
		for range 2 {
			_, err := readers[0].Get("x", Attr)
			expectTooOld(c, err)
			readers[1].Expect("x", "2")
			readers[2].Expect("x", "3")
			c.Restart(c.Sites()...)
		}
	})
}

func TestReadThatRacesWithCollectionIsTooOld(t *testing.T) {
	for _, collector := range []string{"a0", "a1"} {
		t.Run(collector, func(t *testing.T) {
			Run(t, Layout{Services: 2, Uncached: true}, func(c *Cluster) {
				client := c.Client("a", txclient.Leader)
				client.Set("x", "1")
				reader := client.Start()
				client.Set("x", "2")
				var held atomic.Bool
				c.Disks["a"].Intercept(func(op memstore.Op) error {
					if op.Kind == memstore.Get && op.Group == Group && held.CompareAndSwap(false, true) {
						if reply, err := c.Call(collector, wire.Request{Collect: &wire.Collect{}}); err != nil || reply.Collected != 1 {
							c.T.Errorf("collecting under the read: %+v, %v", reply, err)
						}
					}
					return nil
				})
				_, err := reader.Get("x", Attr)
				expectTooOld(c, err)
			})
		})
	}
}

func TestIDFromBelowTheHorizonNeverCommits(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		first := client.Set("x", "1")
		late := client.Start().Set("x", "late")
		client.Set("x", "2")
		collect(c, 0, "a", "b", "c")
		c.Restart(c.Sites()...)

		_, err := client.Outcome(c.Context(), Group, first.ID)
		expectTooOld(c, err)
		if !errors.Is(err, txclient.ErrUnknownOutcome) {
			c.T.Fatalf("got %v for a transaction that did commit", err)
		}
		_, err = late.Commit(c.Context())
		expectTooOld(c, err)
		expectEverywhere(c, "x", "2")
	})
}

func TestCaseEmptyValue(t *testing.T) {
	RunEach(t, Layout{Uncached: true}, func(c *Cluster, p txclient.Protocol) {
		pairs := []string{"", "the empty key", "empty", ""}
		for _, marker := range []string{"\x00", "\x01", "\x02", "\xff", "\x00\x00", "\x00\xff"} {
			pairs = append(pairs, marker, marker)
		}
		client := c.Client("a", p)
		client.Set("empty", "not yet")
		c.Crash("c")
		client.Set(pairs...)
		client.Expect(pairs...)
		collect(c, 0, "a", "b")
		c.Start("c")
		expectEverywhere(c, pairs...)
	})
}

func TestCaseEndlessCatchUp(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("kept", "1", "deleted", "1", "changed", "1")
		c.Converge()
		c.Crash("c")
		tx := client.Start().Set("changed", "2")
		c.Must(tx.DeleteRow("deleted"))
		tx.MustCommit()
		time.Sleep(2 * Timeout)
		collect(c, 0, "a", "b")

		c.Start("c")
		var last txclient.Position
		c.Eventually("c keeps up under load", func() bool {
			last = client.Set("load", "1").Position
			return c.Service("c0").Stats().Commits > 10
		})
		if got := c.Service("c0").Stats().Snapshots; got != 1 || c.Tip("c").Position+3 < txlog.Position(last) {
			c.T.Fatalf("c took %d snapshots and is at %d of %d", got, c.Tip("c").Position, last)
		}
		c.Converge()
		c.Restart("c")
		expectEverywhere(c, "kept", "1", "deleted", Absent, "changed", "2")

		c.Crash("a")
		c.Client("c", p).Set("changed", "3")
	})
}

func TestCaseALargeEntry(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		open(c)
		c.Crash("c")
		client := c.Client("a", p)
		var all []string
		for _, size := range []int{1000, 1100, 1199, 1200, 1201, wire.InlineBytes - 100, wire.InlineBytes + 1} {
			all = append(all, fmt.Sprint(size), strings.Repeat("s", size))
			client.Set(all[len(all)-2:]...)
		}

		largest := blindWrites("k", txlog.MaxTx)
		before := c.Standing("a").Highest
		_, err := client.Start().Set(blindWrites("k", txlog.MaxTx+1)...).Commit(c.Context())
		if !errors.Is(err, txclient.ErrTooLarge) || c.Standing("a").Highest != before {
			c.T.Fatalf("one byte too many gave %v", err)
		}
		client.Set(largest...)
		c.Start("c")
		c.Converge()
		c.Client("c", p).Start(txclient.LocalRead()).Expect(slices.Concat(all, largest[6:])...)
	})
}

// blindWrites returns four keys and values that make a transaction of a size.
func blindWrites(prefix string, size int) []string {
	var tx txlog.Tx
	for i := range 4 {
		tx.Writes = append(tx.Writes, txlog.Write{Key: fmt.Sprint(prefix, i), Attr: Attr})
	}
	var pairs []string
	left := size - tx.Size()
	for _, w := range tx.Writes {
		n := min(left, txlog.MaxValue)
		pairs, left = append(pairs, w.Key, strings.Repeat("l", n)), left-n
	}
	return pairs
}

func TestCaseTwoThatFitAloneButNotCombined(t *testing.T) {
	Run(t, Layout{Even: true}, func(c *Cluster) {
		start := open(c)
		voted := Blind(start, "voted", "1")
		own := c.Client("a", txclient.PaxosCP).Start().Set(blindWrites("k", txlog.MaxTx-voted.Size()+1)...)
		c.Vote(1, early(1), Entry(start, voted), "a")
		if got := own.MustCommit(); got.Position != 1 || got.Combined {
			c.T.Fatalf("got %+v, want position 1 alone", got)
		}
		expectEverywhere(c, "voted", Absent)
	})
}

func TestCollectAtASiteThatDoesNotLead(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		client.Set("x", "2")
		if horizon, removed := collect(c, 0, "c"); horizon != 2 || removed != 1 {
			c.T.Fatalf("removed %d versions up to position %d, want 1 up to 2", removed, horizon)
		}
	})
}
