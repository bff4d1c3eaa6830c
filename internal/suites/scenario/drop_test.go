package scenario

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestDroppedGroupShowsNothingAndIsFreed(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client, operator := c.Client("b", p), operatorAt(c, "a")
		client.Set("x", "old", "y", "old")
		expectEverywhere(c, "x", "old", "y", "old")
		drop := mustDrop(client)
		expectEverywhere(c, "x", Absent, "y", Absent)
		expectGroups(client)
		if err := client.Drop(c.Context(), Group); !errors.Is(err, txclient.ErrNotFound) {
			c.T.Errorf("a second drop gave %v", err)
		}
		status, err := operator.Status(c.Context())
		c.Must(err)
		if err := operator.FindGroup(c.Context(), Group); !errors.Is(err, admin.ErrNoGroup) || len(status.Groups) != 1 {
			c.T.Errorf("the operator finds the group with %v, and the status has %+v", err, status.Groups)
		}

		client.Set("y", "new")
		expectFreed(c, drop, c.Sites()...)
		c.Restart(c.Sites()...)
		expectEverywhere(c, "x", Absent, "y", "new")
		expectGroups(client, Group)
	})
}

func TestDropOfAnUnknownGroupCreatesNone(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		err := c.Client("a", txclient.Leader).Drop(c.Context(), Group)
		if names := groupsWithALog(c); !errors.Is(err, txclient.ErrNotFound) || len(names) > 0 {
			c.T.Errorf("got %v, and the groups %q", err, names)
		}
	})
}

func TestDropIsRefusedBelowItsLevel(t *testing.T) {
	Run(t, Layout{Sites: 1, Stopped: true}, func(c *Cluster) {
		c.Must(c.StartWith(wire.WithSupport(c.Context(), wire.FirstLevel), "a0", c.Open("a"), c.Config))
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		if err := client.Drop(c.Context(), Group); !errors.Is(err, txclient.ErrInvalid) {
			c.T.Errorf("the client's drop gave %v", err)
		}
		if _, err := c.Call("a", wire.Request{Commit: &wire.Commit{Tx: txlog.Tx{ID: txlog.ID{Begin: 1}, Drop: true}}}); err == nil || wire.CodeOf(err) != wire.Invalid {
			c.T.Errorf("a bare drop gave %v", err)
		}
		client.Expect("x", "1")
		expectGroups(client, Group)
	})
}

func TestDropFreesASiteThatWasDown(t *testing.T) {
	Run(t, Layout{GroupIdleTime: restAfter}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set(manyRows(3000, "old")...)
		client.Set("x", "old")
		c.Converge()
		c.Crash("c")
		drop := mustDrop(client)
		expectFreed(c, drop, "a", "b")
		awaitRest(c)
		if storedUpTo(c, "c", drop) == 0 {
			c.T.Fatal("site c has nothing to free")
		}
		// Nobody asks it for anything, and its snapshot is of the drop's own position.
		c.Start("c")
		expectFreed(c, drop, "c")
		client.Set("y", "new")
		expectEverywhere(c, "x", Absent, "y", "new")
	})
}

func TestWriteInTheEntryOfADropIsDroppedToo(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		empty := open(c)
		c.Vote(1, early(1), Entry(empty, Blind(empty, "x", "1"), txlog.Tx{Drop: true}), "a", "b")
		c.Converge()
		// The audit at the start must not miss the write.
		c.Restart("a")
		expectEverywhere(c, "x", Absent)
	})
}

func TestCommitInFlightAtADropIsAborted(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "old")
		c.Converge()
		blind, reader := c.Client("c", p).Start().Set("y", "1"), c.Client("b", p).Start()
		held := Blind(c.Tip("a"), "z", "1")
		mustDrop(client)
		time.Sleep(Timeout / 2)
		blind.MustAbort()
		if _, err := reader.Get("x", Attr); !errors.Is(err, txclient.ErrTooOld) {
			c.T.Errorf("a read from before the drop gave %v", err)
		}
		// As long as a failover may hold a commit up, and with the entries out of memory.
		time.Sleep(2 * Timeout)
		if verdict := sendCommit(c, "b", held); verdict.Fate != txlog.Conflicted {
			c.T.Errorf("the late commit got %+v", verdict)
		}
		expectEverywhere(c, "x", Absent, "y", Absent, "z", Absent)
	})
}

func TestDropLearnsItsFateAfterItsEntryIsCollected(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "old")
		c.Converge()
		var deaf atomic.Bool
		c.Disks["a"].Intercept(func(op memstore.Op) error {
			if isVote(op) && !deaf.Swap(true) {
				c.Deafen(client)
			}
			return nil
		})
		dropped := make(chan error, 1)
		go func() { dropped <- client.Drop(c.Within(3*Patience), Group) }()
		expectFreed(c, 2, c.Sites()...)
		time.Sleep(Patience)
		c.Heal()
		c.Must(<-dropped)
		if tip := c.Converge(); tip.DroppedAt != 2 || tip.Position != 2 {
			c.T.Errorf("the log ends at %d, and its last drop is at %d", tip.Position, tip.DroppedAt)
		}
	})
}

func TestCopyGoesOnReadingAGroupThatIsDropped(t *testing.T) {
	Run(t, Layout{Uncached: true}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("first", "1")
		mustDrop(client)
		at := txlog.Position(client.Set("second", "2").Position)
		copyRead := wire.Request{Read: &wire.Read{At: at, Hold: true}}
		c.Ask("a", copyRead)
		drop := mustDrop(client)
		time.Sleep(10 * Timeout)
		if cells := c.Ask("a", copyRead).Page.Cells; len(cells) != 1 || cells[0].Key != "second" {
			c.T.Errorf("the copy read %q", cells)
		}
		time.Sleep(10 * Timeout)
		expectFreed(c, drop, "a")
	})
}

// Service a1 hears nothing, and so learns from the store that the site is past the drop.
func TestDropShowsAtAServiceThatDidNotApplyIt(t *testing.T) {
	Run(t, Layout{Services: 2}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "old")
		open(c)
		c.Converge()
		c.Eventually("a1 has the row", func() bool { return valueAt(c, "a1", "x") == "old" })
		c.CutOneWay(c.Sites(), "a1")
		drop := mustDrop(client)
		c.Eventually("a1 is past the drop", func() bool { return c.Standing("a1").Decided >= drop })
		if got := valueAt(c, "a1", "x"); got != Absent {
			c.T.Errorf("the dropped row is %q", got)
		}
	})
}

func TestReadThatRacesTheSweepOfADropIsRefused(t *testing.T) {
	Run(t, Layout{Uncached: true}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "old")
		tx, swept := client.Start(), make(chan struct{})
		c.Disks["a"].Intercept(only(memstore.Get, Group, memstore.Hang(swept)))
		go func() {
			defer close(swept)
			time.Sleep(Near)
			mustDrop(c.Client("a", txclient.Leader))
			c.Ask("a", wire.Request{Collect: &wire.Collect{Sweep: true}})
		}()
		if value, err := tx.Get("x", Attr); !errors.Is(err, txclient.ErrTooOld) {
			c.T.Errorf("the read gave %q, %v", value, err)
		}
		<-swept
	})
}

func TestDropGetsItsTurnAmongTransactionsAcrossGroups(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		var stop atomic.Bool
		added := make(chan int64)
		for _, site := range c.Sites() {
			client := c.Client(site, txclient.Leader)
			go func() {
				var count int64
				for ; !stop.Load(); count++ {
					if err := client.UpdateAcross(c.Context(), func(txs *txclient.Across) error {
						return errors.Join(txs.Group(Group).Add("n", Attr, 1), txs.Group("other").Add("n", Attr, 1))
					}); err != nil {
						c.T.Error(err)
					}
				}
				added <- count
			}()
		}
		time.Sleep(Timeout / 2)
		client := c.Client("b", txclient.Leader)
		c.Must(client.Drop(c.Within(2*Timeout), Group))
		time.Sleep(Timeout / 4)
		stop.Store(true)
		total := <-added + <-added + <-added

		sum := func(group string) int64 {
			result, err := client.Transact(c.Context(), group, func(tx *txclient.Tx) error { return tx.Add("n", Attr, 0) })
			c.Must(err)
			n, _ := result.Sum("n", Attr)
			return n
		}
		if kept, since := sum("other"), sum(Group); kept != total || since == 0 || since >= total {
			c.T.Errorf("of %d commits, the other group has %d and the dropped one %d", total, kept, since)
		}
		c.Eventually("the ledger empties", func() bool { return c.Tip("a").Ledger.Filled() == 0 })
	})
}
