package scenario

import (
	"errors"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// A transaction across groups is committed, and may be acknowledged, before its increments
// are made. A sum that is returned in between has to count them.
func TestSumIncludesACommitThatIsNotYetResolved(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		add := wire.Work{Writes: []txlog.Write{{Key: "n", Attr: "v", Adds: []txlog.Add{{Delta: 10}}}}}
		across := wire.Across{
			Nonce: txlog.Nonce{1}, Age: txlog.Age{Owner: 1}, Work: []wire.Work{add, add},
			Manifest: txlog.Manifest{{Group: "one", Writes: true}, {Group: "two", Writes: true}},
		}
		for i, share := range across.Manifest {
			part := wire.Request{Group: share.Group, Commit: &wire.Commit{Tx: across.Part(i)}}
			reply, err := c.Service("a0").Ask(c.Context(), part)
			c.Must(err)
			if reply.Verdict.Fate != txlog.Committed {
				c.T.Fatalf("group %s says %+v", share.Group, reply.Verdict)
			}
		}
		result, err := c.Client("a", p).Transact(c.Context(), "two", func(tx *txclient.Tx) error { return tx.Add("n", "v", 1) })
		c.Must(err)
		if sum, _ := result.Sum("n", "v"); sum != 11 {
			c.T.Fatalf("the sum is %d, want 11", sum)
		}
	})
}

// With no leader, the client's own service reads what an increment starts from.
func TestShortDeadlineLeavesASiteThatCannotSum(t *testing.T) {
	for name, groups := range map[string][]string{"one group": {Group}, "across groups": {Group, "other"}} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Services: 2, Uncached: true}, func(c *Cluster) {
				client := c.Client("a", txclient.PaxosCP)
				add := func(txs *txclient.Across) (err error) {
					for _, group := range groups {
						err = errors.Join(err, txs.Group(group).Add("n", Attr, 1))
					}
					return err
				}
				c.Must(client.UpdateAcross(c.Context(), add))
				c.Disks["a"].Intercept(only(memstore.Get, Group, hang))
				failures := 0
				for range 20 {
					if client.UpdateAcross(c.Within(3*Timeout/4), add) != nil {
						failures++
					}
				}
				if failures > 4 {
					c.T.Fatalf("%d of 20 increments failed", failures)
				}
			})
		})
	}
}
