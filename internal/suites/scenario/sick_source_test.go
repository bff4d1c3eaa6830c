package scenario

import (
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// Each service that asked would lose a timeout, and its clients with it.
func TestSickSiteRefusesItsStoredLogAtOnce(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		c.Client("a", txclient.Leader).Set("x", "1")
		c.Converge()
		time.Sleep(2 * Timeout)
		c.Disks["c"].Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Entries {
				return hang(op)
			}
			return nil
		})
		readLog := func() (err error) {
			_, err = c.Call("c", wire.Request{Log: &wire.Log{From: 1}})
			return err
		}
		c.Eventually("c refuses at once", func() bool {
			var err error
			return timed(func() { err = readLog() }) < Near && err != nil
		})

		c.Disks["c"].Intercept(nil)
		c.Eventually("c sends its log again", func() bool { return readLog() == nil })
	})
}
