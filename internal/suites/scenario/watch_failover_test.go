package scenario

import (
	"errors"
	"fmt"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestWatchMovesBetweenSitesWithoutGapOrRepeat(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		writer := c.Client("a", p)
		w := watchAll(c.Client("c", p), cursorNow(writer, Group))
		count := 0
		commitAndSee := func() {
			c.T.Helper()
			count++
			writer.Set("x", fmt.Sprint(count))
			w.expect(fmt.Sprint("x=", count))
		}
		commitAndSee()
		c.Crash("c")
		commitAndSee()
		// Site c comes back behind the cursor.
		c.Restart("c")
		commitAndSee()
		c.Crash("a", "b", "c")
		time.Sleep(10 * Timeout)
		c.Restart("a", "b", "c")
		commitAndSee()
		w.expectNothing()
	})
}

// The service at c answers its clients, and hears nothing from the others.
func TestWatchLeavesASiteThatIsCutOff(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		writer := c.Client("a", txclient.Leader)
		writer.Set("x", "0")
		c.Converge()
		w := watchAll(c.Client("c", txclient.Leader), cursorNow(writer, Group))
		c.CutOneWay([]string{"a", "b"}, "c0")
		writer.Set("x", "1")
		w.expect("x=1")
		writer.Set("x", "2")
		acknowledged := time.Now()
		if late := w.expect("x=2").at.Sub(acknowledged); late > Far {
			c.T.Fatalf("the event came after %v, as if the watch still waited at c", late)
		}
	})
}

func TestLongPollsDoNotMakeASiteSeemFailed(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("c", txclient.Leader)
		client.Set("x", "0")
		c.Converge()
		before := c.Service("c0").Stats().Reads
		w := watchAll(client, cursorNow(client, Group))
		for range 3 {
			w.expectNothing()
		}
		if probes := c.Service("c0").Stats().Reads - before; probes != 0 {
			c.T.Fatalf("the client probed its site %d times", probes)
		}
	})
}

// Site c takes a snapshot from a, which has collected. Site b still has the log.
func TestWatchIsPassedOnByASiteThatTookASnapshot(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		writer := c.Client("a", txclient.Leader)
		writer.Set("x", "0")
		c.Converge()
		cursor := cursorNow(writer, Group)
		c.Crash("c")
		writer.Set("x", "1")
		writer.Set("x", "2")
		collect(c, 0, "a")
		time.Sleep(2 * Timeout)
		c.Cut("b", "c")
		c.Restart("c")
		c.Eventually("c has taken a snapshot", func() bool { return c.Service("c0").Stats().Snapshots > 0 })
		c.Converge()

		reader := c.Client("c", txclient.Leader)
		w := watchAll(reader, cursor)
		w.expect("x=1", "x=2")
		if took := timed(func() { reader.Start(txclient.LocalRead()).Expect("x", "2") }); took > time.Millisecond {
			c.T.Fatalf("a local read took %v, as if the site had failed", took)
		}
		writer.Set("x", "3")
		w.expect("x=3")
	})
}

func TestWatchBelowTheHorizonIsTooOldAndStartsOverFromAScan(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "0")
		old := cursorNow(client, Group)
		client.Set("a", "outside", "x", "1", "y", "1")
		last := watchAll(client, old).expect("a=outside x=1 y=1")
		c.Converge()
		collect(c, 0, "a", "b", "c")
		time.Sleep(2 * Timeout)
		client.Set("y", "2")

		if err := watchAll(client, old).expectEnd(txclient.ErrTooOld).err; errors.Is(err, txclient.ErrDropped) {
			c.T.Fatalf("got %v for a group that is still there", err)
		}
		// Its own entry is collected, and all that follows is there.
		watchAll(client, last.Cursor).expect("y=2")

		w := startWatch(client, Group, "x", "", txclient.FromScan())
		scanned, end := w.expect("scan x=1 y=2"), w.expect("progress")
		if scanned.Position != end.Position || scanned.Cursor != "" {
			c.T.Fatalf("the scan %+v ended with %+v", scanned.Event, end.Event)
		}
		client.Set("x", "3")
		w.expect("x=3")
		watchAll(client, end.Cursor).expect("x=3")
	})
}

// The scan has two pages. Between them the reader is slower than the history is long.
func TestScanOfAWatchStaysAtOnePosition(t *testing.T) {
	Run(t, Layout{Sites: 1, Stopped: true}, func(c *Cluster) {
		c.Config.History = time.Second
		c.Form()
		client, large := c.Client("a", txclient.Leader), string(make([]byte, 1<<20))
		client.Set("a", large, "b", large, "x", "0")
		var got []string
		for event, err := range client.Watch(c.Context(), Group, "", "", txclient.FromScan()) {
			c.Must(err)
			if got == nil {
				client.Set("x", "1")
				client.Set("x", "2")
				time.Sleep(5 * Timeout)
			}
			got = append(got, describeEvent(event))
			if got[len(got)-1] == "x=2" {
				break
			}
		}
		if n := len(got); n < 5 || got[n-4] != "scan x=0" || got[n-3] != "progress" || got[n-2] != "x=1" {
			c.T.Fatalf("got %q", got)
		}
	})
}

func TestCursorOfAQuietRangeKeepsAheadOfTheHorizon(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("x", "0")
		w := startWatch(client, Group, "quiet", "r", txclient.WithProgress())
		first := w.expect("progress")
		busy := client.Set("x", "1")
		moved := w.expect("progress")
		if moved.Position != busy.Position {
			c.T.Fatalf("the cursor moved from %d to %d, want %d", first.Position, moved.Position, busy.Position)
		}
		c.Converge()
		collect(c, 0, "a", "b", "c")
		time.Sleep(2 * Timeout)
		client.Set("quiet", "1")
		watchAll(client, first.Cursor).expectEnd(txclient.ErrTooOld)
		watchAll(client, moved.Cursor).expect("quiet=1")
	})
}

// Only one of a site's two services hears the leader. The other skips what that applied.
func TestWatchAtAServiceThatSkipsEntriesMissesNone(t *testing.T) {
	Run(t, Layout{Services: 2}, func(c *Cluster) {
		writer := c.Client("a", txclient.Leader)
		writer.Set("x", "0")
		open(c)
		c.Converge()
		w := watchAll(c.Client("c", txclient.Leader, txclient.WithLocalService(c.Service("c1"))), cursorNow(writer, Group))
		for i := range 5 {
			writer.Set("x", fmt.Sprint(i))
			writer.Set("y", fmt.Sprint(i))
			w.expect(fmt.Sprint("x=", i), fmt.Sprint("y=", i))
		}
		w.expectNothing()
	})
}
