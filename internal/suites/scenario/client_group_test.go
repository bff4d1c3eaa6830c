package scenario

import (
	"context"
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
func TestShortDeadlineLeavesASiteThatCannotCatchUp(t *testing.T) {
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
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				twoGroups(c, txclient.Leader)
				client := c.Client("c", txclient.Leader)
				c.Stop("c0")
				client.Set("x", "1")
				collect(c, 0, "a", "b")
				// By then nobody resends those entries to c.
				time.Sleep(3 * Timeout)
				c.Disks["c"].Intercept(only(memstore.Write, Group, hang))
				c.Start("c")

				var failed []int
				for i := range 40 {
					time.Sleep(Timeout / 10)
					if transact(c.Within(Timeout/4), client) != nil {
						failed = append(failed, i)
					}
				}
				// Each kind of request runs out of time twice, and what c has locked must be finished.
				if len(failed) == 0 || slices.Max(failed) >= 20 {
					c.T.Errorf("of 40 transactions, %v failed; want only some of the first", failed)
				}
			})
		})
	}
}
