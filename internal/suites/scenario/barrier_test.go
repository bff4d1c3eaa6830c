package scenario

import (
	"testing"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

// Site c has not heard of the commit yet when its client asks.
func TestLocalReadFollowsAStrictTransactionThatReadNothing(t *testing.T) {
	for _, readOnly := range []bool{true, false} {
		RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
			writer, reader := c.Client("a", p), c.Client("c", p)
			writer.Set("x", "1")
			c.Converge()
			writer.Set("x", "2")
			run := reader.Update
			if readOnly {
				run = reader.View
			}
			c.Must(run(c.Context(), Group, func(*txclient.Tx) error { return nil }))
			reader.Start(txclient.LocalRead()).Expect("x", "2")
		})
	}
}
