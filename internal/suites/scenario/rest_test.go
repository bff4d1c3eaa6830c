package scenario

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestGroupThatRestedGoesOnWithItsCachedCells(t *testing.T) {
	RunEach(t, Layout{GroupIdleTime: restAfter}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "1")
		tx := client.Start()
		awaitRest(c)
		var gets atomic.Int32
		c.Disks["a"].Intercept(only(memstore.Get, Group, func(memstore.Op) error {
			gets.Add(1)
			return nil
		}))
		c.Tip("a")
		audit := gets.Load()
		tx.Expect("x", "1").Set("x", "2").MustCommit()
		if gets.Load() != audit {
			c.T.Error("the cell was read from the store")
		}
		awaitRest(c)
		expectEverywhere(c, "x", "2")
	})
}

func TestCommitAfterARestCostsACampaign(t *testing.T) {
	Run(t, Layout{GroupIdleTime: restAfter}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		awaitRest(c)
		first, second := timed(func() { client.Set("x", "2") }), timed(func() { client.Set("x", "3") })
		if first.Round(Near) != 3*Near || second.Round(Near) != Near {
			c.T.Errorf("the commits took %v and %v, and a round trip is %v", first, second, Near)
		}
	})
}

func TestCellsAreForgottenIfAnotherServiceWroteDuringTheRest(t *testing.T) {
	Run(t, Layout{Services: 2, GroupIdleTime: restAfter}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		c.Eventually("a1 has the row", func() bool { return valueAt(c, "a1", "x") == "1" })
		awaitRest(c)
		c.CutOneWay(c.Sites(), "a1")
		client.Set("x", "2")
		awaitRest(c)
		if got := valueAt(c, "a1", "x"); got != "2" {
			c.T.Errorf("x is %s", got)
		}
	})
}

func TestSiteThatWasDownHearsOfGroupsThatRest(t *testing.T) {
	Run(t, Layout{GroupIdleTime: restAfter}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		c.Converge()
		c.Crash("c")
		client.Set("x", "2")
		c.Must(client.Try(Patience, "new", "x", "1"))
		awaitRest(c)
		c.Start("c")
		c.Eventually("site c has caught up", func() bool {
			status, err := operatorAt(c, "a").Status(c.Context())
			return err == nil && status.Voting() == 3 && len(status.Groups) == 3 && status.Services[2].Lag == 0
		})
		awaitRest(c)
		c.Isolate("c")
		c.Client("c", txclient.Leader).Start(txclient.LocalRead()).Expect("x", "2")
	})
}

func TestHistoryOfARestingGroupIsCollectedOnTime(t *testing.T) {
	for _, sites := range []int{1, 3} {
		Run(t, Layout{Sites: sites, Stopped: true, GroupIdleTime: restAfter}, func(c *Cluster) {
			const history, writes = 80 * time.Second, 12
			startWith(c, history)
			client := c.Client("a", txclient.Leader)
			// It rests between any two, and never for a whole history.
			for range writes {
				client.Set("x", "1")
				time.Sleep(history / 4)
			}
			for _, host := range c.Running() {
				if left := writes - 1 - c.Service(host).Stats().Collected; left < 2 || left > 5 {
					c.T.Errorf("%s has %d old versions left, and a history has 4 writes", host, left)
				}
			}
			time.Sleep(3 * history / 2)
			for _, host := range c.Running() {
				if stats := c.Service(host).Stats(); stats.Collected != writes-1 || stats.OpenGroups != 1 {
					c.T.Errorf("%s has removed %d versions, and has %d groups open", host, stats.Collected, stats.OpenGroups)
				}
			}
			c.Disks["a"].Intercept(func(op memstore.Op) error {
				if op.Record == "acceptor/"+Group {
					c.T.Error("the group opens with nothing to do")
				}
				return nil
			})
			time.Sleep(2 * history)
		})
	}
}

func TestPinKeepsItsGroupOpen(t *testing.T) {
	Run(t, Layout{Sites: 1, Stopped: true, GroupIdleTime: restAfter}, func(c *Cluster) {
		startWith(c, 2*time.Second)
		client := c.Client("a", txclient.Leader)
		copyRead := wire.Request{Read: &wire.Read{At: txlog.Position(client.Set("x", "1").Position), Hold: true}}
		c.Ask("a", copyRead)
		client.Set("x", "2")
		time.Sleep(10 * Timeout)
		if cells := c.Ask("a", copyRead).Page.Cells; len(cells) != 1 || string(cells[0].Value) != "1" {
			c.T.Errorf("the copy read %q", cells)
		}
	})
}

func TestPromiseThatIsLostDuringARestStopsTheSite(t *testing.T) {
	Run(t, Layout{GroupIdleTime: restAfter}, func(c *Cluster) {
		open(c)
		c.Prepare("a", 1, early(5))
		awaitRest(c)
		c.Disks["a"].Forget("acceptor/" + Group)
		reply, err := c.Call("a", wire.Request{Prepare: &wire.Prepare{Epoch: 1, Position: 1, Supports: wire.NewestLevel}})
		if err == nil {
			c.T.Fatalf("the site answered %+v", reply.Answer)
		}
		if err := c.Service("a0").Close(); !errors.Is(err, store.ErrDamaged) {
			c.T.Errorf("the service ended with %v", err)
		}
	})
}

func TestGroupsBeyondTheLimitRestEarly(t *testing.T) {
	Run(t, Layout{MaxOpenGroups: 10}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		for i := range 40 {
			client.Set("x", "1")
			c.Must(client.Try(Patience, fmt.Sprint("g", i), "x", "1"))
		}
		time.Sleep(Timeout)
		for _, host := range c.Running() {
			if open := c.Service(host).Stats().OpenGroups; open != 10 {
				c.T.Errorf("%s has %d groups open", host, open)
			}
		}
		if took := timed(func() { client.Set("x", "2") }); took.Round(Near) != Near {
			c.T.Errorf("the busy group has rested: a commit took %v", took)
		}
	})
}

func TestDropThatAPinHeldUpIsFreedThoughItsGroupRests(t *testing.T) {
	for ticks := range 4 {
		Run(t, Layout{Sites: 1, GroupIdleTime: restAfter}, func(c *Cluster) {
			client := c.Client("a", txclient.Leader)
			at := txlog.Position(client.Set("x", "2").Position)
			time.Sleep(time.Duration(ticks) * Timeout / 4)
			c.Ask("a", wire.Request{Read: &wire.Read{At: at, Hold: true}})
			drop := mustDrop(client)
			time.Sleep(20 * Timeout)
			if left := storedUpTo(c, "a", drop); left > 0 {
				c.T.Errorf("%d versions are left after the pin has ended", left)
			}
		})
	}
}
