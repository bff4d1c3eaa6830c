package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestWatchGivesEachCommitInItsRangeOnce(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		writer := c.Client("a", p)
		writer.Set("k", "before")
		w := startWatch(c.Client("c", p), Group, "k", "n", txclient.After(cursorNow(writer, Group)))
		first := writer.Set("a", "1", "k", "1", "m", "", "n", "1")
		writer.Set("z", "outside")
		loser := writer.Start().Expect("k", "1").Set("l", "aborted")
		writer.Set("k", "2")
		loser.MustAbort()
		tx := writer.Start()
		c.Must(errors.Join(tx.Delete("k", Attr), tx.DeleteRow("m"), tx.Put("m", "other", []byte("3"))))
		tx.MustCommit()

		got := w.expect("k=1 m=")
		if got.ID != first.ID || got.Position != first.Position || got.Writes[1].Value == nil || got.Nonce != "" {
			c.T.Fatalf("got %+v for the commit %+v", got.Event, first)
		}
		w.expect("k=2", "-k -row:m m.other=3")
		w.expectNothing()
		// A cursor serves any site and any range.
		watchAll(c.Client("b", p), got.Cursor).expect("z=outside", "k=2")
	})
}

// Site c has not heard of the first commit when its client starts to watch.
func TestWatchFromNowLeavesOutWhatWasAcknowledged(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		writer := c.Client("a", txclient.Leader)
		writer.Set("x", "0")
		c.Converge()
		reader := c.Client("c", txclient.Leader)
		cursorNow(reader, Group)
		c.Cut("a", "c")
		writer.Set("x", "1")
		w := startWatch(reader, Group, "", "", txclient.WithProgress())
		w.expect("progress")
		c.Heal()
		writer.Set("x", "2")
		w.expect("x=2", "progress")
	})
}

// One entry holds three transactions, and the next is void.
func TestWatchResumesWithinAnEntryAndPassesVoidOnes(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Paxos)
		client.Set("x", "0")
		start, cursor := c.Converge(), cursorNow(client, Group)
		three := Entry(start, Blind(start, "x", "1"), Blind(start, "x", "2"), Blind(start, "x", "3"))
		void := Entry(start, Blind(start, "x", "void"))
		for i, value := range []txlog.Value{three, void} {
			c.Vote(start.Position+1+txlog.Position(i), paxos.Ballot{Round: 1, Attempt: 1}, value, "a", "b")
		}
		if !expectChosen(c, start.Position+2, void).Void {
			c.T.Fatal("the second entry is not void")
		}
		client.Set("x", "4")
		want := []string{"x=1", "x=2", "x=3", "x=4"}
		for i := range want {
			w := watchAll(c.Client(c.Sites()[i%3], txclient.Paxos), cursor)
			cursor = w.expect(want[i]).Cursor
			w.expect(want[i+1:]...)
			w.expectNothing()
		}
	})
}

func TestWatchCreatesNoGroupAndSeesItsFirstCommit(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		w := startWatch(c.Client("b", p), Group, "", "", txclient.WithProgress())
		origin := w.expect("progress").Cursor
		w.expectNothing()
		listed := c.Ask("a", wire.Request{Groups: &wire.Groups{Confirm: true}}).Groups
		if slices.ContainsFunc(listed, func(g wire.GroupTip) bool { return g.Group == Group }) {
			c.T.Fatal("the watch created its group")
		}
		plain := watchAll(c.Client("b", p), origin)
		time.Sleep(Timeout / 8)
		c.Client("b", p).Set("x", "1")
		acknowledged := time.Now()
		if late := plain.expect("x=1").at.Sub(acknowledged); late > time.Millisecond {
			c.T.Fatalf("the first commit came %v after its acknowledgement", late)
		}
		watchAll(c.Client("c", p), origin).expect("x=1")
	})
}

func TestWatchRefusesWhatIsWrong(t *testing.T) {
	var foreign []txclient.Cursor
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		for range 5 {
			foreign = append(foreign, cursorNow(client, Group))
			client.Set("x", "elsewhere")
		}
	})
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		refused := func(w *watcher, cause string) {
			c.T.Helper()
			if err := w.expectEnd(txclient.ErrInvalid).err; !strings.Contains(err.Error(), cause) {
				c.T.Fatalf("got %q, want %q in it", err, cause)
			}
		}
		// The cursors lie before, at and beyond the end of a log of none, and then of two.
		for range 2 {
			for _, cursor := range foreign {
				refused(watchAll(client, cursor), "another cluster")
			}
			client.Set("x", "1")
			client.Set("x", "2")
		}
		own := cursorNow(client, Group)
		refused(watchAll(client, txclient.Cursor(strings.Replace(string(own), ".0-", ".1-", 1))), "mistyped")
		refused(startWatch(client, "other", "", "", txclient.After(own)), `not from group "other"`)
		refused(watchAll(client, ""), "is not a cursor")
		refused(watchAll(client, own, txclient.FromScan()), "either")
		refused(startWatch(client, Group, "b", "a"), "holds no key")
		refused(startWatch(client, "", "", ""), "group name is empty")
		startWatch(client, Group, strings.Repeat("k", txlog.MaxKey+2), "").expectEnd(txclient.ErrTooLarge)
	})
}

func TestWatchEndsWithItsContextOrItsClient(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		var errs []error
		for _, err := range client.Watch(c.Within(3*Timeout), Group, "", "") {
			errs = append(errs, err)
		}
		if len(errs) != 1 || !errors.Is(errs[0], context.DeadlineExceeded) || errors.Is(errs[0], txclient.ErrUnavailable) {
			c.T.Fatalf("got %v, want only the context's error", errs)
		}
		w := watchAll(client, cursorNow(client, Group))
		w.expectNothing()
		c.Must(client.Close())
		w.expectEnd(txclient.ErrUnavailable)

		c.Crash(c.Sites()...)
		startWatch(c.Client("a", txclient.Leader), Group, "", "").expectEnd(txclient.ErrUnavailable)
	})
}

// Each transaction is nearly as large as one may be, so no two fit one message.
func TestWatchPagesThroughLargeTransactions(t *testing.T) {
	Run(t, Layout{Sites: 1}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "0")
		cursor := cursorNow(client, Group)
		large := strings.Repeat("v", txlog.MaxValue-100)
		for range 2 {
			client.Set("a", large, "b", large, "c", large, "d", large)
		}
		client.Set("x", "1")
		want := fmt.Sprintf("a=(%[1]d) b=(%[1]d) c=(%[1]d) d=(%[1]d)", len(large))
		watchAll(client, cursor).expect(want, want, "x=1")
	})
}

// expectSeenWithAcknowledgement commits a write, and checks when its event comes.
func expectSeenWithAcknowledgement(writer *Client, w *watcher, value string) {
	w.c.T.Helper()
	writer.Set("x", value)
	acknowledged := time.Now()
	if late := w.expect("x=" + value).at.Sub(acknowledged); late > 200*time.Microsecond {
		w.c.T.Fatalf("the event of %q came %v after the acknowledgement", value, late)
	}
}

func TestWatcherAtTheWritersSiteSeesACommitWithItsAcknowledgement(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		c.Client("a", p).Set("x", "0")
		for _, site := range c.Sites() {
			c.Converge()
			writer := c.Client(site, p)
			w := watchAll(c.Client(site, p), cursorNow(writer, Group))
			for i := range 3 {
				expectSeenWithAcknowledgement(writer, w, fmt.Sprint(site, i))
			}
		}
	})
}

// When b's commit is chosen, a burst has just filled the leader's pipeline. The next
// entry, which would carry the news, then waits for room after a burst of some sizes.
func TestWatcherDoesNotWaitForTheLeadersNextBatch(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		local, writer := c.Client("a", txclient.Leader), c.Client("b", txclient.Leader)
		local.Set("x", "0")
		writer.Set("x", "1")
		c.Converge()
		w := startWatch(writer, Group, "x", "", txclient.After(cursorNow(writer, Group)))
		for size := 8; size <= 16; size++ {
			var burst sync.WaitGroup
			for i := range size {
				burst.Go(func() {
					time.Sleep(Near*3/4 + time.Duration(i)*100*time.Microsecond)
					if err := local.Try(Patience, Group, "burst", ""); err != nil {
						c.T.Error(err)
					}
				})
			}
			expectSeenWithAcknowledgement(writer, w, fmt.Sprint(size))
			burst.Wait()
		}
	})
}
