package scenario

import (
	"fmt"
	"sync"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

// expectTakes checks virtual time, allowing only for hops within a site.
func expectTakes(c *Cluster, what string, want time.Duration, f func()) {
	c.T.Helper()
	if took := timed(f); took < want || took > want+time.Millisecond {
		c.T.Errorf("%s took %v, want %v", what, took, want)
	}
}

func TestCommitTakesOneRoundTripToTheNearestMajority(t *testing.T) {
	for site, nearest := range map[string]time.Duration{"a": Near, "c": Far} {
		t.Run(site, func(t *testing.T) {
			RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
				client := c.Client(site, p)
				client.Set("x", "0")
				c.Converge()
				for i := range 3 {
					expectTakes(c, "a commit", nearest, func() {
						client.Start(txclient.LocalRead()).Expect("x", fmt.Sprint(i)).Set("x", fmt.Sprint(i+1)).MustCommit()
					})
					expectTakes(c, "a strict View", nearest, func() { client.Expect("x", fmt.Sprint(i+1)) })
				}
				expectTakes(c, "an Update", nearest, func() { client.Set("y", "1") })
			})
		})
	}
}

func TestCommitWithoutAGranterTakesTwoRoundTrips(t *testing.T) {
	runEachClientDriven(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		open(c)
		client := c.Client("a", p)
		// Another group pays for the client's first contact with each site.
		c.Must(client.Update(c.Context(), "other", func(tx *txclient.Tx) error { return tx.Put("x", Attr, nil) }))
		time.Sleep(Timeout)
		expectTakes(c, "position 1", 2*Near, func() { client.Set("x", "1") })
	})
}

// terms returns how often each site has taken the lead of any group.
func terms(c *Cluster) (counts [3]uint64) {
	for i, site := range c.Sites() {
		counts[i] = c.Service(site + "0").Stats().Terms
	}
	return counts
}

// writeSteadily has each client commit five times a second.
func writeSteadily(d time.Duration, clients ...*Client) {
	var running sync.WaitGroup
	for i, client := range clients {
		running.Go(func() {
			const pace = 200 * time.Millisecond
			for start := time.Now(); time.Since(start) < d; time.Sleep(pace - time.Since(start)%pace) {
				client.Set(fmt.Sprint("row", i), "1")
			}
		})
	}
	running.Wait()
}

func TestLeadFollowsTheWriters(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		c.Client("a", txclient.Leader).Set("x", "1")
		c.Converge() // or c, not having heard of the leader yet, may campaign
		want, client := terms(c), c.Client("c", txclient.Leader)
		client.Set("x", "2")
		expectTakes(c, "a forwarded commit", Far+Near, func() { client.Set("x", "3") })

		writeSteadily(8*time.Second, client)
		want[2]++
		if terms(c) != want {
			c.T.Errorf("terms are %v, want %v", terms(c), want)
		}
		expectTakes(c, "a commit at the new leader", Far, func() { client.Set("x", "4") })
	})
}

func TestLeadStaysUnderAnEvenSplit(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		c.Client("a", txclient.Leader).Set("x", "1")
		c.Converge()
		want := terms(c)
		writeSteadily(10*time.Second, c.Client("b", txclient.Leader), c.Client("c", txclient.Leader))
		if got := terms(c); got != want {
			c.T.Errorf("terms went from %v to %v", want, got)
		}
	})
}

func TestIdleGroupsCostNothing(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		idle := func() (sent, swaps uint64) {
			time.Sleep(3 * Timeout)
			before := c.Service("a0").Stats()
			time.Sleep(10 * Timeout)
			after := c.Service("a0").Stats()
			return after.Sent - before.Sent, after.Swaps - before.Swaps
		}
		base, _ := idle()
		client := c.Client("a", p)
		const groups = 20
		for i := range groups {
			c.Must(client.Update(c.Context(), fmt.Sprint("group", i), func(tx *txclient.Tx) error { return tx.Put("x", Attr, nil) }))
		}
		// The window may cut a greeting in half, which costs less than a datagram per group.
		if sent, swaps := idle(); sent >= base+groups/2 || swaps > 0 {
			c.T.Errorf("sent %d datagrams and made %d swaps; with no groups, %d and none", sent, swaps, base)
		}
	})
}
