package scenario

import (
	"errors"
	"fmt"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestDropEndsItsWatches(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "0")
		old := cursorNow(client, Group)
		busy, quiet := watchAll(c.Client("c", p), old), startWatch(client, Group, "y", "", txclient.After(old))
		client.Set("x", "1")
		drop := mustDrop(client)
		busy.expect("x=1")
		expectDropped := func(w *watcher) {
			c.T.Helper()
			want := fmt.Sprint("too old: the group was dropped at position ", drop)
			if err := w.expectEnd(txclient.ErrDropped).err; !errors.Is(err, txclient.ErrTooOld) || err.Error() != want {
				c.T.Fatalf("got %q, want %q", err, want)
			}
		}
		expectDropped(busy)
		expectDropped(quiet)

		anew := startWatch(client, Group, "", "", txclient.FromScan())
		anew.expect("progress")
		client.Set("y", "new")
		anew.expect("y=new")
		// The drop's own entry is gone by now.
		expectFreed(c, drop, c.Sites()...)
		time.Sleep(2 * Timeout)
		expectDropped(watchAll(client, old))
	})
}

func TestWatchOfAGroupThatRests(t *testing.T) {
	Run(t, Layout{GroupIdleTime: restAfter}, func(c *Cluster) {
		writer := c.Client("a", txclient.Leader)
		writer.Set("x", "0")
		cursor := cursorNow(writer, Group)
		writer.Set("x", "1")
		awaitRest(c)
		w := watchAll(c.Client("b", txclient.Leader), cursor)
		w.expect("x=1")
		// The other sites let the group rest meanwhile.
		time.Sleep(restAfter + 5*Timeout)
		expectSeenWithAcknowledgement(c.Client("b", txclient.Leader), w, "2")
	})
}
