package opstest

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// copyWatcher sees the rows of a table reach a store.
type copyWatcher struct {
	store.Store
	// pause slows each page down. A page after the first stallAfter never ends.
	pause      time.Duration
	stallAfter int

	mu sync.Mutex
	// starts holds the first key of each page.
	starts []string
}

func (w *copyWatcher) Write(ctx context.Context, group store.Group, versions []store.Version) error {
	if len(versions) > 100 {
		w.mu.Lock()
		w.starts = append(w.starts, versions[0].Key)
		stall := len(w.starts) > w.stallAfter
		w.mu.Unlock()
		if stall {
			<-ctx.Done()
		}
		if err := peers.Sleep(ctx, w.pause); err != nil {
			return err
		}
	}
	return w.Store.Write(ctx, group, versions)
}

func (w *copyWatcher) pages() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.starts
}

func TestCatchUpBySnapshotUnderLoadResumesAfterACrash(t *testing.T) {
	everywhere(t, func(r *rig) {
		var pause time.Duration
		if r.Net != nil {
			// The copy outlasts the history, so the log moves on behind it.
			r.Config.History, pause = 3*time.Second, 1500*time.Millisecond
		}
		r.form("a", "b", "c")
		client := r.client("a")
		rows := table{group: "counter-0", rows: 4500, size: 1000}
		r.Must(client.Update(r.ctx, rows.group, func(tx *txclient.Tx) error { return tx.Put(rowKey(rows.rows), "v", nil) }))
		r.verify()
		r.stop("c")
		r.Must(client.Update(r.ctx, rows.group, func(tx *txclient.Tx) error { return tx.DeleteRow(rowKey(rows.rows)) }))
		r.Must(rows.write(r.ctx, client, 0))
		r.collect(rows.group, 0)
		load := r.load("a")

		startWatched := func(stallAfter int) *copyWatcher {
			w := &copyWatcher{Store: r.Open("c"), pause: pause, stallAfter: stallAfter}
			r.Must(r.StartOn(hostOf("c"), w))
			return w
		}
		cut := startWatched(2)
		r.Eventually("c is in mid-copy", func() bool { return len(cut.pages()) > 2 })
		if r.Net != nil {
			r.Disks["c"].Crash()
		}
		r.stop("c")
		resumed := startWatched(100)
		r.Eventually("c has the snapshot", func() bool { return r.service("c").Stats().Snapshots > 0 && len(resumed.pages()) > 0 })

		// From here on, nothing commits unless c keeps up.
		r.stop("b")
		load.finish(r.client("c"))
		r.Must(rows.verify(r.ctx, r.client("c"), 0))
		if pages := resumed.pages(); pages[0] != cut.pages()[2] || len(pages) > 3 {
			r.T.Errorf("the copy was cut off at %s, and went on with the pages from %q", cut.pages()[2], pages)
		}
	})
}
