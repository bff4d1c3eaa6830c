package scenario

import (
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestWatchShowsAnIncrementsDeltaAndSum(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("b", p)
		w := watchAll(c.Client("c", p), cursorNow(client, Group))
		update := func(fn func(*txclient.Tx) error) error { return client.Update(c.Context(), Group, fn) }
		c.Must(update(func(tx *txclient.Tx) error { return tx.Add("n", Attr, 5) }))
		if err := update(func(tx *txclient.Tx) error { return tx.AddAtLeast("n", Attr, -6, 0) }); !errors.Is(err, txclient.ErrRefused) {
			c.T.Fatalf("got %v, want a refusal", err)
		}
		c.Must(update(func(tx *txclient.Tx) error { return errors.Join(tx.AddAtLeast("n", Attr, -4, 0), tx.Add("n", Attr, 1)) }))
		w.expect("n+5=5", "n-3=2")
		w.expectNothing()
	})
}

// The transaction writes g and h, and only reads r.
func TestTransactionAcrossGroupsAppearsOnceInEachFeed(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		c.Must(client.Try(Patience, "r", "x", "0"))
		watch := func(group, from string, options ...txclient.WatchOption) *watcher {
			return startWatch(c.Client("b", p), group, from, "", append(options, txclient.After(cursorNow(client, group)))...)
		}
		g, h, read := watch(Group, ""), watch("h", ""), watch("r", "")
		elsewhere, resolves := watch(Group, "y"), watch(Group, "y", txclient.WithAllResolves())

		transfer := func(txs *txclient.Across) error {
			c.Wrap(txs.Group("r")).Value("x")
			return errors.Join(txs.Group(Group).Put("x", Attr, []byte("1")), txs.Group("h").Add("n", Attr, 2))
		}
		loser, err := client.BeginAcross(c.Context())
		c.Must(err)
		c.Must(transfer(loser))
		c.Must(client.Try(Patience, "r", "x", "1"))
		_, err = loser.Commit(c.Context())
		c.ExpectAborted(err)
		results, err := client.TransactAcross(c.Context(), transfer)
		c.Must(err)

		inG, inH, empty := g.expect("x=1 in:g,h"), h.expect("n+2=2 in:g,h"), resolves.expect("in:g,h")
		if inG.ID != results[Group].ID || inH.ID != results["h"].ID || inG.Position <= results[Group].Position {
			c.T.Fatalf("got %+v and %+v for %+v", inG.Event, inH.Event, results)
		}
		if inG.Nonce == "" || inG.Nonce != inH.Nonce || empty.Nonce != inG.Nonce || empty.Cursor != inG.Cursor {
			c.T.Fatalf("got %+v, %+v and %+v", inG.Event, inH.Event, empty.Event)
		}
		read.expect("x=1")
		for _, w := range []*watcher{g, h, read, elsewhere, resolves} {
			w.expectNothing()
		}
	})
}

// The part in g has its yes, and that in h waits for the store.
func TestWatchFromAScanGoesPastALockAndSaysSo(t *testing.T) {
	Run(t, Layout{Sites: 1}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "0", "y", "0")
		c.Must(client.Try(Patience, "h", "x", "0"))
		release := stallGroupVotes(c, "a", "h")
		done := make(chan error)
		go func() {
			done <- client.UpdateAcross(c.Context(), func(txs *txclient.Across) error {
				return errors.Join(txs.Group(Group).Put("x", Attr, []byte("1")), txs.Group("h").Put("x", Attr, []byte("1")))
			})
		}()
		time.Sleep(time.Millisecond)
		if c.Tip("a").Ledger.Locks != 1 {
			c.T.Fatal("the part holds no lock")
		}
		w := startWatch(client, Group, "", "", txclient.FromScan(), txclient.WithProgress())
		w.expect("scan x=0 y=0", "locked")
		startWatch(client, Group, "y", "", txclient.WithProgress()).expect("progress")
		release()
		c.Must(<-done)
		w.expect("x=1 in:g,h", "progress")
	})
}

// stallGroupVotes keeps a site's store from taking one group's votes, until it is released.
func stallGroupVotes(c *Cluster, site, group string) (release func()) {
	released := make(chan struct{})
	c.Disks[site].Intercept(func(op memstore.Op) error {
		if op.Kind == memstore.Swap && string(op.Record) == "acceptor/"+group {
			<-released
		}
		return nil
	})
	release = sync.OnceFunc(func() { close(released) })
	c.T.Cleanup(release)
	return release
}
