package scenario

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/testkit/bulktest"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// copyPages is how many pages the group of a copy has. Each row fills one.
const copyPages = 6

// copier fills the group, and returns a link from site a.
func copier(c *Cluster, step time.Duration) *bulk.Cluster {
	client := c.Client("b", txclient.Leader)
	for i := range copyPages {
		client.Set(fmt.Sprint("row", i), strings.Repeat("v", txlog.MaxValue))
	}
	c.Converge()
	c.Place("copier", "a")
	link, err := bulk.Open(c.On("copier"), bulk.Options{Cluster: c.Config, Timeout: step, Logger: &logrus.Logger{Out: io.Discard}})
	c.Must(err)
	c.T.Cleanup(func() { _ = link.Close() }) // It holds nothing.
	return link
}

// copyGroup reads the group, and calls after with the number of each row.
func copyGroup(c *Cluster, link *bulk.Cluster, after func(row int)) {
	c.T.Helper()
	_, cells, err := link.Snapshot(c.Within(time.Hour), Group)
	c.Must(err)
	rows := 0
	for _, err := range cells {
		c.Must(err)
		rows++
		after(rows)
	}
	if rows != copyPages {
		c.T.Fatalf("copied %d rows of %d", rows, copyPages)
	}
}

// outrunCopy overwrites a row until a site has collected past the present tip.
func outrunCopy(c *Cluster, site string) {
	client, tip := c.Client(site, txclient.Leader), c.Tip(site).Position
	c.Eventually(site+" collects", func() bool {
		client.Set("row0", "newer")
		return c.Standing(site).Collected > tip
	})
}

func TestCopyWaitsOnceForASickSite(t *testing.T) {
	for name, fault := range map[string]func(*Cluster){
		"dead":   func(c *Cluster) { c.Crash("a") },
		"hung":   func(c *Cluster) { c.Disks["a"].Intercept(hang) },
		"erring": func(c *Cluster) { c.Disks["a"].Intercept(func(memstore.Op) error { return errDisk }) },
	} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Uncached: true}, func(c *Cluster) {
				defer c.Disks["a"].Intercept(nil)
				last, waits := time.Now(), 0
				copyGroup(c, copier(c, Patience), func(row int) {
					if row == 1 {
						fault(c)
					} else if time.Since(last) >= Timeout {
						waits++
					}
					time.Sleep(Timeout)
					last = time.Now()
				})
				if waits > 1 {
					c.T.Errorf("%d pages waited for a", waits)
				}
			})
		})
	}
}

func TestCopyWithAShortTimeoutLeavesADeadSite(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		link := copier(c, time.Second)
		c.Crash("a")
		copyGroup(c, link, func(int) {})
		_, err := link.Write(c.Context(), Group, bulktest.Stream(bulktest.Numbered(3, 10)), bulk.Quiet)
		c.Must(err)
	})
}

func TestCopyStaysWithItsSourceWhenItsSiteReturns(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		startWith(c, time.Second)
		link := copier(c, Patience)
		c.Crash("a")
		var reads uint64
		copyGroup(c, link, func(row int) {
			if row == 1 {
				c.Start("a")
				c.AwaitReady("a")
				outrunCopy(c, "a")
				reads = c.Service("a0").Stats().Reads
			}
			time.Sleep(Timeout)
		})
		// The service makes the odd read of its own.
		if asked := c.Service("a0").Stats().Reads - reads; asked >= copyPages/2 {
			c.T.Errorf("a was asked for %d pages", asked)
		}
	})
}

func TestCopyGoesBackToTheOnlySiteThatHasItsPosition(t *testing.T) {
	Run(t, Layout{Stopped: true}, func(c *Cluster) {
		startWith(c, time.Second)
		copyGroup(c, copier(c, Patience), func(row int) {
			if row == 1 {
				outrunCopy(c, "b")
				outrunCopy(c, "c")
				c.Net.Cut("a0", "copier")
				time.AfterFunc(Timeout*3/2, c.Heal)
			}
		})
	})
}
