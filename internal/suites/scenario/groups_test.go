package scenario

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestReadCreatesNoGroup(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("b", p)
		client.Expect("x", Absent)
		client.Start(txclient.LocalRead()).Expect("x", Absent).MustCommit()
		c.Must(client.Update(c.Context(), Group, func(tx *txclient.Tx) error {
			for row, err := range tx.Scan("", "", 0) {
				return fmt.Errorf("the scan gave %v, %w", row, err)
			}
			return nil
		}))
		tx := client.Start().Expect("x", Absent)
		if names := groupsWithALog(c); len(names) > 0 || tx.Position() != 0 {
			c.T.Fatalf("reads at position %d have created %q", tx.Position(), names)
		}
		if _, err := operatorAt(c, "a").UserGroups(c.Context(), []txlog.Group{Group}); !errors.Is(err, admin.ErrNoGroup) {
			c.T.Fatalf("asking for the group gave %v", err)
		}
		tx.Set("x", "1").MustCommit()
		expectEverywhere(c, "x", "1")
		expectGroups(client, Group)
	})
}

func TestStrictReadFindsAGroupThatItsSiteHasNotHeardOf(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		reader := c.Client("c", p)
		reader.Expect("x", Absent)
		c.Crash("c")
		c.Client("a", p).Set("x", "1")
		// Its peers' first news is a round trip away, and the reader is beside it.
		c.Start("c")
		c.AwaitReady("c")
		reader.Expect("x", "1")
	})
}

func TestTransactionsThatFoundNoGroupAreValidatedLikeAnyOther(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		first := c.Client("a", p).Start().Expect("x", Absent).Set("x", "first")
		rival := c.Client("b", p).Start().Expect("x", Absent).Set("x", "rival")
		other := c.Client("c", p).Start().Expect("y", Absent).Set("y", "other")
		first.MustCommit()
		rival.MustAbort()
		if p == txclient.Paxos {
			other.MustAbort()
			expectEverywhere(c, "x", "first", "y", Absent)
		} else {
			other.MustCommit()
			expectEverywhere(c, "x", "first", "y", "other")
		}
	})
}

func TestOutcomeInAnUnknownGroupFencesTheCommitOnItsWay(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		late := Blind(txlog.Chain{}, "x", "1")
		client := c.Client("a", txclient.Leader)
		_, err := client.Outcome(c.Context(), Group, txclient.ID(late.ID.Text(Group)))
		c.ExpectAborted(err)
		if verdict := sendCommit(c, "b", late); verdict.Fate != txlog.Fenced {
			c.T.Fatalf("the commit got %+v", verdict)
		}
		expectGroups(client)
	})
}

func TestListOfGroupsIsStrictAtASiteThatIsBehind(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		writer, lister := c.Client("a", txclient.Leader), c.Client("c", txclient.Leader)
		writer.Set("x", "1")
		c.Converge()
		c.Crash("c")
		mustDrop(writer)
		c.Must(writer.Try(Patience, "new", "x", "1"))
		// The log of the drop leaves memory, and is then slow to come.
		time.Sleep(2 * Timeout)
		for _, site := range []string{"a", "b"} {
			c.Disks[site].Intercept(only(memstore.Entries, Group, memstore.Crawl(Timeout/4)))
		}
		c.Start("c")
		c.AwaitReady("c")
		expectGroups(lister, "new")

		writer.Set("x", "2")
		expectGroups(lister, Group, "new")
	})
}

func TestListWaitsForWritesThatAreHeldBack(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		c.Client("a", txclient.Leader).Set("x", "1")
		// The new group's leader is far away, so its resolve takes longer than a list.
		c.Must(c.Client("c", txclient.Leader).Try(Patience, "new", "x", "1"))
		client := c.Client("a", txclient.Leader)
		c.Must(client.Drop(c.Context(), "new"))
		c.Must(client.UpdateAcross(c.Context(), func(txs *txclient.Across) error {
			return errors.Join(txs.Group(Group).Put("x", Attr, nil), txs.Group("new").Put("x", Attr, nil))
		}))
		expectGroups(client, Group, "new")
	})
}

func TestListOfManyGroupsOpensNone(t *testing.T) {
	Run(t, Layout{Sites: 1, GroupIdleTime: restAfter}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		names := make([]string, 1100) // over a page
		var writers errgroup.Group
		writers.SetLimit(100)
		for i := range names {
			names[i] = fmt.Sprintf("g%04d", i)
			writers.Go(func() error { return client.Try(Patience, names[i], "x", "1") })
		}
		c.Must(writers.Wait())
		awaitRest(c)
		expectGroups(client, names...)
		if open := c.Service("a0").Stats().OpenGroups; open != 1 {
			c.T.Errorf("the list has left %d groups open", open)
		}

		c.Restart("a")
		time.Sleep(Timeout / 2)
		if open := c.Service("a0").Stats().OpenGroups; open != 1 {
			c.T.Errorf("a restart has left %d groups open", open)
		}
		c.Must(client.Drop(c.Context(), names[0]))
		expectGroups(client, names[1:]...)
	})
}
