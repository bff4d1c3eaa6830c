package scenario

import (
	"errors"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// leaveBehind moves the horizon past c while it is away.
func leaveBehind(c *Cluster, p txclient.Protocol, away func(site string)) {
	client := c.Client("a", p)
	client.Set("x", "1")
	c.Converge()
	away("c")
	client.Set("x", "2")
	client.Set("x", "3")
	collect(c, 0, "a", "b")
	time.Sleep(3 * Timeout)
}

func TestSlowTransactionIsTooOldNotUnknown(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		tx := client.Start().Set("y", "1")
		client.Set("x", "1")
		collect(c, 0, "a", "b", "c")
		time.Sleep(2 * Timeout)
		_, err := tx.Commit(c.Context())
		expectTooOld(c, err)
		if errors.Is(err, txclient.ErrUnknownOutcome) {
			c.T.Fatalf("got %v for a transaction that need not have been sent", err)
		}
	})
}

// One service caches a cell, and then skips the log that the other applies.
func TestCachedCellDoesNotOutliveSkippedLog(t *testing.T) {
	for name, services := range map[string]int{"snapshot": 1, "another service's work": 2} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Services: services}, func(c *Cluster) {
				leaveBehind(c, txclient.Leader, func(site string) {
					c.Client(site, txclient.Leader).Expect("x", "1")
					c.Isolate(site)
				})
				expectEverywhere(c, "x", "3")
				c.Kill("c0")
				c.Client("c", txclient.Leader).Expect("x", "3")
			})
		})
	}
}

// The copy reads from a0 alone, while a1 collects from the same store.
func TestHoldPutsOffCollectionAtEveryServiceOfTheSite(t *testing.T) {
	Run(t, Layout{Services: 2, Stopped: true}, func(c *Cluster) {
		c.Config.History = time.Second
		c.Start(c.Sites()...)
		c.AwaitReady(c.Sites()...)
		client := c.Client("a", txclient.Leader)
		at := txlog.Position(client.Set("x", "1").Position)
		open(c)
		page := wire.Request{Read: &wire.Read{At: at, Hold: true}}
		c.Ask("a0", page)
		client.Set("x", "2")
		time.Sleep(5 * Timeout)
		if collected := c.Standing("b").Collected; collected <= at {
			c.T.Fatalf("site b, which holds nothing, has collected only up to %d", collected)
		}
		if cells := c.Ask("a0", page).Page.Cells; len(cells) != 1 || string(cells[0].Value) != "1" {
			c.T.Fatalf("the copy went on with %v", cells)
		}
		time.Sleep(20 * Timeout)
		if _, err := c.Call("a0", page); wire.CodeOf(err) != wire.TooOld {
			c.T.Fatalf("got %v after the hold ran out, want too old", err)
		}
	})
}
