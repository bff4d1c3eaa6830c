package scenario

import (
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
