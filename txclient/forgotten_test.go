package txclient_test

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestLocalReadNeverGoesBackInAForgottenGroup(t *testing.T) {
	scenario.RunEach(t, scenario.Layout{}, func(c *scenario.Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "1")
		c.Converge()
		// Site c hears of no more, and is all that is left for the client to turn to.
		c.CutOneWay([]string{"b"}, "c0")
		c.Cut("a", "c")
		client.Set("x", "2")
		client.ForgetGroups()
		c.Crash("a")
		c.Place(client.Host, "c")
		c.CutOneWay([]string{"b"}, client.Host)

		view := func(client *scenario.Client) (value []byte, err error) {
			err = client.View(c.Within(5*scenario.Timeout), scenario.Group, func(tx *txclient.Tx) (err error) {
				value, err = tx.Get("x", scenario.Attr)
				return err
			}, txclient.LocalRead())
			return value, err
		}
		if value, err := view(c.Client("c", p)); err != nil || string(value) != "1" {
			c.T.Fatalf("a new client read %q, %v; the site should be behind", value, err)
		}
		if value, err := view(client); err == nil {
			c.T.Fatalf("the client read %q after it had written 2", value)
		}
		c.Heal()
		if value, err := view(client); err != nil || string(value) != "2" {
			c.T.Fatalf("with a majority, the client read %q, %v", value, err)
		}
		// It knows the group again.
		c.Isolate("c")
		client.Start(txclient.LocalRead()).Expect("x", "2")
	})
}
