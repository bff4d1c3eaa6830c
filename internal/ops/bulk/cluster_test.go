package bulk_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/testkit/bulktest"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestTheLastValueOfACellWinsUnderEveryProtocol(t *testing.T) {
	t.Parallel()
	c := bulktest.Start(t, localcluster.Options{})
	// Each cell is a transaction, and the last is so small that it would overtake.
	cells := bulktest.Numbered(bulk.InFlight, bulk.BatchBytes)
	last := cell(cells[len(cells)-1].Key, "v", "last")
	for _, protocol := range []txclient.Protocol{txclient.Leader, txclient.Paxos, txclient.PaxosCP} {
		link := c.Link(bulk.Options{Protocol: protocol})
		_, err := link.Write(t.Context(), txlog.Group(protocol), bulktest.Stream(append(cells, last)), bulk.Quiet)
		must(t, err)
		bulktest.Equal(t, c.Scan("b", string(protocol)), append(cells[:len(cells)-1:len(cells)-1], last))
	}
}

func TestWriteReadsLittleAheadOfItsCommits(t *testing.T) {
	t.Parallel()
	c := bulktest.Start(t, localcluster.Options{})
	var committed int64
	tally, err := c.Bulk.Write(t.Context(), "g", bulk.Stream(func(emit func(wire.Cell) bool) error {
		for i := range int64(2 * bulk.InFlight) {
			if i-committed > bulk.InFlight {
				t.Errorf("read %d transactions' worth with %d committed", i, committed)
			}
			if !emit(cell("wide", strconv.FormatInt(i, 10), strings.Repeat("v", bulk.BatchBytes))) {
				break
			}
		}
		return nil
	}), func(done bulk.Tally) { committed = done.Cells })
	if err != nil || tally.Rows != 1 || tally.Cells != 2*bulk.InFlight {
		t.Fatalf("got %+v, %v", tally, err)
	}
}

// holdVotes stops every site from voting in group g. It reports the first try.
func holdVotes(t *testing.T, c *bulktest.Cluster) (tried <-chan struct{}, release func()) {
	first, released := make(chan struct{}), make(chan struct{})
	report, release := sync.OnceFunc(func() { close(first) }), sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	for _, disk := range c.Disks {
		disk.Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Swap {
				report()
				<-released
			}
			return nil
		})
	}
	return first, release
}

func TestAnInterruptedWriteSettlesWhatItSent(t *testing.T) {
	t.Parallel()
	c := bulktest.Start(t, localcluster.Options{})
	c.Fill("g", cell("k", "a", "old"))
	tried, release := holdVotes(t, c)
	ctx, interrupt := context.WithCancel(t.Context())
	go func() {
		<-tried
		interrupt()
		time.Sleep(100 * time.Millisecond)
		release()
	}()
	tally, err := c.Bulk.Write(ctx, "g", bulktest.Stream([]wire.Cell{cell("k", "a", "new")}), bulk.Quiet)
	want := "new"
	if errors.Is(err, context.Canceled) && !errors.Is(err, txclient.ErrUnknownOutcome) && tally.Cells == 0 {
		want = "old"
	} else if err != nil || tally.Cells != 1 {
		t.Fatalf("got %+v, %v; want a settled outcome", tally, err)
	}
	bulktest.Equal(t, c.Scan("c", "g"), []wire.Cell{cell("k", "a", want)})
}

func TestAWriteGoesOnAfterATransactionTimesOut(t *testing.T) {
	t.Parallel()
	const timeout = 5 * time.Second
	c, want := bulktest.Start(t, localcluster.Options{}), []wire.Cell{cell("k", "a", "new")}
	c.Fill("g", cell("k", "a", "old"))
	tried, release := holdVotes(t, c)
	go func() {
		<-tried
		time.AfterFunc(timeout, release)
	}()
	_, err := c.Link(bulk.Options{Timeout: timeout}).Write(t.Context(), "g", bulktest.Stream(want), bulk.Quiet)
	must(t, err)
	bulktest.Equal(t, c.Scan("c", "g"), want)
}

func TestAnOutcomeThatCannotBeSettledIsReported(t *testing.T) {
	t.Parallel()
	c := bulktest.Start(t, localcluster.Options{})
	c.Fill("g", cell("k", "a", "old"))
	holdVotes(t, c)
	link := c.Link(bulk.Options{Timeout: time.Second})
	tally, err := link.Write(t.Context(), "g", bulktest.Stream([]wire.Cell{cell("k", "a", "new")}), bulk.Quiet)
	if !errors.Is(err, txclient.ErrUnknownOutcome) || tally.Cells != 0 {
		t.Fatalf("got %+v, %v; want an unknown outcome", tally, err)
	}
}

func TestCopiesOutliveTheirSite(t *testing.T) {
	t.Parallel()
	c, want := bulktest.Start(t, localcluster.Options{Timeout: time.Second}), bulktest.Numbered(12, bulk.BatchBytes)
	_, err := c.Bulk.Write(t.Context(), "g", bulktest.Stream(want), func(bulk.Tally) { must(t, c.StopSite("a")) })
	must(t, err)
	must(t, c.StartSite(t.Context(), "a"))

	_, cells, err := c.Link(bulk.Options{Site: "b"}).Snapshot(t.Context(), "g")
	must(t, err)
	must(t, c.StopSite("b"))
	got, err := collect(cells)
	must(t, err)
	bulktest.Equal(t, got, want)
}

func TestASnapshotOutlastsTheHistory(t *testing.T) {
	t.Parallel()
	c, want := bulktest.Start(t, localcluster.Options{History: 10 * time.Millisecond}), bulktest.Numbered(6, bulk.BatchBytes)
	c.Fill("g", want...)
	_, cells, err := c.Bulk.Snapshot(t.Context(), "g")
	must(t, err)
	ordinary, err := c.At("a").Begin(t.Context(), "g")
	must(t, err)

	// Two rounds, so that a whole pass of collection falls within the copy.
	for range 2 {
		for err = nil; err == nil; _, err = ordinary.Get(want[0].Key, "v") {
			c.Fill("g", cell(want[5].Key, "v", "newer"))
			time.Sleep(50 * time.Millisecond)
		}
		if !errors.Is(err, txclient.ErrTooOld) {
			t.Fatal(err)
		}
		ordinary, err = c.At("a").Begin(t.Context(), "g")
		must(t, err)
	}
	got, err := collect(cells)
	must(t, err)
	bulktest.Equal(t, got, want)
}
