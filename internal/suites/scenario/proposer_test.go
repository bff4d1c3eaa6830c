package scenario

import (
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// The value is too large for a promise, and only b's store still has it.
func TestLargeForcedValueIsFetchedFromTheStore(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		start := open(c)
		tx := c.Client("c", p).Start().Expect("x", Absent).Set("x", "w")
		v := Entry(start, Blind(start, "x", strings.Repeat("v", 2*wire.InlineBytes)))
		c.Vote(1, early(1), v, "a", "b")
		c.Crash("a")
		c.Restart("b")
		tx.MustAbort()
		c.Start("a")
		expectChosen(c, 1, v)
	})
}

func TestProposerOutbidsADeadRivalsPromise(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "1")
		for _, site := range c.Sites() {
			c.Prepare(site, 2, paxos.Ballot{Round: 1 << 40})
		}
		if took := timed(func() { client.Set("x", "2") }); took > Timeout/4 {
			c.T.Errorf("the commit took %v", took)
		}
	})
}

func TestDeadGranterCostsLessThanATimeout(t *testing.T) {
	runEachClientDriven(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		open(c)
		c.Client("c", p).Set("x", "1")
		c.Converge()
		c.Crash("c")
		if took := timed(func() { c.Client("a", p).Set("x", "2") }); took > Timeout/2 {
			c.T.Errorf("the commit took %v", took)
		}
	})
}

// Were b asked at ballot 0 before the granter has answered, two values could
// share that ballot.
func TestFastPathAsksNobodyElseUnlessGranted(t *testing.T) {
	runEachClientDriven(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		open(c)
		c.Client("c", p).Set("x", "1")
		tip := c.Converge()
		client := c.Client("b", p)
		tx := client.Start().Set("x", "w")
		c.Vote(2, paxos.Ballot{}, Entry(tip, Blind(tip, "x", "v")), "c")
		end := tx.InBackground()
		for range 20 {
			time.Sleep(Near)
			// A promise of ballot 0 reports the vote, or is refused; it binds nobody.
			if votes := c.Prepare("b", 2, paxos.Ballot{}).Votes; len(votes) > 0 {
				c.T.Errorf("b voted at ballot 0: %+v", votes)
			}
		}
		end()
		c.Converge()
	})
}

func TestClosingClientLeavesNoPositionOpen(t *testing.T) {
	runEachClientDriven(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		open(c)
		client := c.Client("a", p)
		client.Set("x", "1")
		c.Must(client.Close())
		for _, site := range c.Sites() {
			if got := c.Tip(site).Position; got != 1 {
				c.T.Errorf("%s is at position %d", site, got)
			}
		}
	})
}
