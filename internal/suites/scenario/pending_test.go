package scenario

import (
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

// A new transaction must not be sent with a position from below the horizon,
// since nothing could then tell its outcome.
func TestUpdateAtASiteBackFromALongOutage(t *testing.T) {
	for _, after := range []time.Duration{0, 2 * Far, 3 * Far, 4 * Far, 8 * Far} {
		t.Run(after.String(), func(t *testing.T) {
			RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
				leaveBehind(c, p, func(site string) { c.Crash(site) })
				c.Start("c")
				time.Sleep(after)
				c.Client("c", p).Set("y", "1")
			})
		})
	}
}

func TestUpdateAtASiteBackFromALongPartition(t *testing.T) {
	// Two services of the site still hear from each other.
	RunEach(t, Layout{Services: 2}, func(c *Cluster, p txclient.Protocol) {
		leaveBehind(c, p, c.Isolate)
		c.Heal()
		c.Client("c", p).Set("y", "1")
	})
}
