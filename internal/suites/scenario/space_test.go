package scenario

import (
	"strings"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// sweptBeside writes many small rows and one large, and waits until they are swept.
func sweptBeside(c *Cluster, large string) *Client {
	startWith(c, 2*time.Second)
	client := c.Client("a", txclient.Leader)
	client.Set(append(manyRows(20000, "1"), "large", large)...)
	time.Sleep(2 * c.Config.History)
	return client
}

// So few writes would never pay for a sweep of so many rows, but their size does.
func TestOverwritesOfALargeValueAreSwept(t *testing.T) {
	Run(t, Layout{Sites: 1, Stopped: true}, func(c *Cluster) {
		const writes, pause = 150, 50 * time.Millisecond
		value := strings.Repeat("v", 500_000)
		client := sweptBeside(c, value)
		for range writes {
			client.Set("large", value)
			time.Sleep(pause)
		}
		perHistory := uint64(c.Config.History / pause)
		if left := writes - c.Service("a0").Stats().Collected; left > 2*perHistory {
			c.T.Errorf("%d old versions are left, and a history has %d", left, perHistory)
		}
		c.Eventually("the rest is swept", func() bool { return c.Service("a0").Stats().Collected == writes })
	})
}

func TestOneSmallWriteIsSweptInTheEnd(t *testing.T) {
	Run(t, Layout{Sites: 1, Stopped: true}, func(c *Cluster) {
		sweptBeside(c, strings.Repeat("v", txlog.MaxValue)).Set("large", "small")
		time.Sleep(2 * c.Config.History)
		if c.Service("a0").Stats().Collected > 0 {
			c.T.Error("one write has paid for a sweep of all rows")
		}
		c.Eventually("it is swept", func() bool { return c.Service("a0").Stats().Collected == 1 })
	})
}
