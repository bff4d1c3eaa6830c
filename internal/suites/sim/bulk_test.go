package sim

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	// quota is how many versions a throttled store writes in a timeout.
	quota = 500
	// wideRows is several timeouts' worth.
	wideRows = 3 * quota
	// wideBound is for every throttled site to apply them.
	wideBound = 20 * timeout
)

// commitBeyondQuota throttles every store, and commits more than one call can write.
func (w *world) commitBeyondQuota() {
	w.Note("throttle every store")
	members := w.members()
	for _, s := range members {
		w.Disks[s.Name].Intercept(memstore.Throttle(timeout / quota))
	}
	const group = "wide"
	var result txclient.Result
	w.retryAsNewClient(members[0], w.protocols[0], func(ctx context.Context, a *actor) (err error) {
		result, err = a.client.Transact(ctx, group, func(tx *txclient.Tx) error {
			for i := range wideRows {
				if err := tx.Put(fmt.Sprint(i), "x", nil); err != nil {
					return err
				}
			}
			return nil
		})
		return err
	})
	end := time.Now().Add(wideBound)
	for _, s := range members {
		for w.scribe.stored(s.Name, group).Floor.Position < txlog.Position(result.Position) {
			time.Sleep(timeout / 2)
			if time.Now().After(end) {
				w.T.Fatalf("throttled site %s has not applied %d writes after %d timeouts", s.Name, wideRows, wideBound/timeout)
			}
		}
		w.cureStore(s)
	}
}

// fillCaches gives every cell a value of about the largest size that a cache keeps.
func (w *world) fillCaches() {
	s := script{group: w.groups[0], style: update}
	for i := range w.keys {
		for _, attr := range attrs {
			s.ops = append(s.ops, history.Put(key(i), attr, key(i)+attr+strings.Repeat(".", cellcache.MaxValue-100)))
		}
	}
	// In parts, since a cache drops what comes faster than it can file.
	for len(s.ops) > 0 {
		part := s
		part.ops, s.ops = s.ops[:16], s.ops[16:]
		w.commitScript(w.sites[0], w.protocols[0], part)
	}
}

// storeLargeRows writes more than a page of rows that nobody changes, so that scans,
// snapshots and backups take several.
func (w *world) storeLargeRows() {
	d := newDice(w.seed, 8)
	for i := range 3 {
		s := script{group: w.groups[0], style: update}
		for _, attr := range attrs {
			s.ops = append(s.ops, history.Put(fmt.Sprint("large", i), attr, strings.Repeat(attr, 100<<10+d.IntN(300<<10))))
		}
		w.commitScript(w.sites[0], w.protocols[0], s)
	}
}

// filedReads counts the services that were seen to read from their cache's file, in all runs.
var filedReads atomic.Uint64

// readCaches reads every cell with the stores shut. A service that gives more than
// its cache has memory for has read the file.
func (w *world) readCaches() {
	group := txlog.Group(w.groups[0])
	for _, s := range w.members() {
		w.Disks[s.Name].Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Get && txlog.Group(op.Group) == group {
				return memstore.ErrInjected
			}
			return nil
		})
		size := 0
		for i := range w.keys * len(attrs) {
			read := &wire.Read{OrLater: true, From: txlog.Cell{Key: key(i / len(attrs))}, Attrs: []string{attrs[i%len(attrs)]}}
			if page, ok := w.readChecked(context.Background(), s, 0, group, read); ok && len(page.Cells) > 0 {
				size += len(page.Cells[0].Value)
			}
		}
		w.cureStore(s)
		if size > smallCache {
			filedReads.Add(1)
		}
	}
}
