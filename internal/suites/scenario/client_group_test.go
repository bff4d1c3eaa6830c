package scenario

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

// Site a passes every probe, and takes longer to refuse than the client waits.
func TestShortDeadlineLeavesASiteThatIsSickForOneGroup(t *testing.T) {
	Run(t, Layout{Services: 2, Uncached: true}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		c.Disks["a"].Intercept(only(memstore.Get, Group, hang))
		failures := 0
		for range 20 {
			err := client.View(c.Within(time.Second), Group, func(tx *txclient.Tx) error {
				_, err := tx.Get("x", Attr)
				return err
			})
			if err != nil {
				failures++
			}
		}
		if failures > 2 {
			c.T.Fatalf("%d of 20 reads failed", failures)
		}

		c.Disks["a"].Intercept(nil)
		c.Eventually("the client is back at a", func() bool { return readsAtHome(client) })
	})
}

// Site c passes every probe, but cannot store the snapshot that it needs.
func TestClientLeavesASiteThatCannotCatchUp(t *testing.T) {
	ways := map[string]func(context.Context, *Client) error{
		"blind": func(ctx context.Context, client *Client) error {
			return client.Update(ctx, Group, func(tx *txclient.Tx) error { return tx.Put("x", Attr, nil) })
		},
		"after a read": func(ctx context.Context, client *Client) error { return client.Update(ctx, Group, rewrite) },
		"across":       func(ctx context.Context, client *Client) error { return client.UpdateAcross(ctx, putBoth("x", "1")) },
		"only a read": func(ctx context.Context, client *Client) error {
			return client.View(ctx, Group, func(tx *txclient.Tx) error {
				_, err := tx.Get("x", Attr)
				return err
			})
		},
	}
	for name, transact := range ways {
		for _, deadline := range []time.Duration{Timeout / 4, Patience} {
			t.Run(fmt.Sprint(name, " ", deadline), func(t *testing.T) {
				Run(t, Layout{}, func(c *Cluster) {
					client := stuckAtC(c)
					var stalled []int
					for i := range 40 {
						time.Sleep(Timeout / 10)
						start := time.Now()
						if transact(c.Within(deadline), client) != nil || time.Since(start) > Timeout/4 {
							stalled = append(stalled, i)
						}
					}
					// Each kind of request runs out of time twice, and what c has locked must be finished.
					if len(stalled) == 0 || slices.Max(stalled) >= 20 {
						c.T.Errorf("of 40 transactions, %v failed or stalled; want only some of the first", stalled)
					}
				})
			})
		}
	}
}

// stuckAtC returns a client at c that has seen more of the group than c ever will.
func stuckAtC(c *Cluster) *Client {
	twoGroups(c, txclient.Leader)
	client := c.Client("c", txclient.Leader)
	c.Stop("c0")
	client.Set("x", "1")
	collect(c, 0, "a", "b")
	// By then nobody resends those entries to c.
	time.Sleep(3 * Timeout)
	c.Disks["c"].Intercept(only(memstore.Write, Group, hang))
	c.Start("c")
	return client
}
