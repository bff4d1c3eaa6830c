package scenario

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

var errDisk = errors.New("the script failed this call")

// early returns the nth ballot of those below any that a real proposer draws.
func early(n uint64) paxos.Ballot { return paxos.Ballot{Attempt: n} }

// open creates the group at every site without giving it a leader or a granter.
func open(c *Cluster) txlog.Chain {
	c.T.Helper()
	for _, site := range c.Sites() {
		for _, host := range c.Hosts(site) {
			c.Tip(host)
		}
	}
	return c.Tip("a")
}

// operatorAt opens an operator's link from a site.
func operatorAt(c *Cluster, site string) *admin.Admin {
	c.T.Helper()
	c.Place("admin", site)
	operator, err := admin.Open(c.On("admin"), c.Config, site, nil)
	c.Must(err)
	c.T.Cleanup(func() { _ = operator.Close() }) // It holds nothing.
	return operator
}

func isVote(op memstore.Op) bool { return op.Kind == memstore.Swap && op.Record == "acceptor/"+Group }

// failVotes lets a site store n more promises or votes, and fails the rest.
func failVotes(c *Cluster, site string, n int32) {
	var seen atomic.Int32
	c.Disks[site].Intercept(func(op memstore.Op) error {
		if isVote(op) && seen.Add(1) > n {
			return errDisk
		}
		return nil
	})
}

// strand leaves a transaction with a vote at site a alone, kills its client and
// leaves a cut off. The client is in a, and made the group's last commit.
func strand(c *Cluster, client *Client, p txclient.Protocol, tx *Tx) txclient.ID {
	c.T.Helper()
	c.Isolate("a")
	id := tx.MustDoubt(100 * time.Millisecond)
	client.Kill()
	if p == txclient.Leader {
		c.Restart("a") // or it would go on resending
	}
	want := txlog.Position(tx.Position()) + 1
	if a, b := c.Standing("a"), c.Standing("b"); a.Highest != want || a.Decided >= want || b.Highest >= want {
		c.T.Fatalf("want a lone vote at position %d; a has %+v and b %+v", want, a, b)
	}
	return id
}

// positionsOf returns each place where a site's log gives effect to a transaction.
func positionsOf(c *Cluster, site string, id txclient.ID) []txclient.Position {
	c.T.Helper()
	var found []txclient.Position
	for _, r := range c.Log(site) {
		for _, tx := range r.Entry.Txs {
			if tx.ID.Text(Group) == string(id) {
				found = append(found, txclient.Position(r.Position))
			}
		}
	}
	return found
}

// expectChosen lets the sites converge, and checks the value at a position.
func expectChosen(c *Cluster, p txlog.Position, v txlog.Value) *txlog.Record {
	c.T.Helper()
	c.Converge()
	log := c.Log("a")
	if len(log) < int(p) || log[p-1].Value.Hash != v.Hash {
		c.T.Fatalf("position %d of a log of %d does not hold the expected value", p, len(log))
	}
	return log[p-1]
}

// expectEverywhere lets the sites converge, and checks each one's own data.
func expectEverywhere(c *Cluster, pairs ...string) {
	c.T.Helper()
	c.Converge()
	for _, site := range c.Sites() {
		before := c.Service(site + "0").Stats().Reads
		c.Client(site, txclient.Leader).Start(txclient.LocalRead()).Expect(pairs...)
		if c.Service(site+"0").Stats().Reads == before {
			c.T.Fatalf("site %s did not serve its own client", site)
		}
	}
}

func runEachClientDriven(t *testing.T, layout Layout, script func(*Cluster, txclient.Protocol)) {
	t.Helper()
	for _, p := range []txclient.Protocol{txclient.Paxos, txclient.PaxosCP} {
		t.Run(string(p), func(t *testing.T) { Run(t, layout, func(c *Cluster) { script(c, p) }) })
	}
}

func timed(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start)
}
