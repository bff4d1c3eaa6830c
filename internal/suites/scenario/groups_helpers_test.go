package scenario

import (
	"slices"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// restAfter is how long groups stay open in the scripts that are about that.
const restAfter = 2 * Timeout

// expectGroups checks the list that a client gets.
func expectGroups(client *Client, want ...string) {
	c := client.Cluster
	c.T.Helper()
	var got []string
	for name, err := range client.Groups(c.Context()) {
		c.Must(err)
		got = append(got, name)
	}
	if !slices.Equal(got, want) {
		c.T.Fatalf("the groups are %.100q, want %.100q", got, want)
	}
}

// groupsWithALog returns all that the system group lists, whether or not users see them.
func groupsWithALog(c *Cluster) (names []txlog.Group) {
	c.T.Helper()
	for tip, err := range operatorAt(c, "a").Groups(c.Context()) {
		c.Must(err)
		names = append(names, tip.Group)
	}
	return names[1:]
}

func mustDrop(client *Client) txlog.Position {
	c := client.Cluster
	c.T.Helper()
	c.Must(client.Drop(c.Context(), Group))
	return txlog.Position(client.Start().Position())
}

// storedUpTo counts the cells and the entries that a site's disk has of the group up to
// a position, whatever its bounds say.
func storedUpTo(c *Cluster, site string, p txlog.Position) (count int) {
	c.T.Helper()
	disk := c.Disks[site].Clone().Open()
	defer disk.Close()
	for at := store.Position(1); at <= store.Position(p); at++ {
		page, err := disk.Scan(c.Context(), Group, store.Window{Base: at, At: at}, store.Span{}, store.Limit{Rows: 1 << 20, Bytes: 1 << 30})
		c.Must(err)
		entries, err := disk.Entries(c.Context(), Group, at, at, 1)
		c.Must(err)
		count += len(page.Cells) + len(entries)
	}
	return count
}

// expectFreed waits, for far less than the history, until sites hold nothing up to a drop.
func expectFreed(c *Cluster, drop txlog.Position, sites ...string) {
	c.T.Helper()
	for _, site := range sites {
		c.Eventually("site "+site+" has freed the group", func() bool { return storedUpTo(c, site, drop) == 0 })
	}
}

// awaitRest waits until only the system group is open, at every service that runs.
func awaitRest(c *Cluster) {
	c.T.Helper()
	time.Sleep(restAfter)
	c.Eventually("the groups rest", func() bool {
		return !slices.ContainsFunc(c.Running(), func(host string) bool { return c.Service(host).Stats().OpenGroups != 1 })
	})
}

func sendCommit(c *Cluster, to string, tx txlog.Tx) txlog.Verdict {
	c.T.Helper()
	return c.Ask(to, wire.Request{Commit: &wire.Commit{Tx: tx}}).Verdict
}
