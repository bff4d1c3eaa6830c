package data

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// applyBytes is about how much of the log one write to the store takes.
const applyBytes = 1 << 20

var storeKinds = [...]store.Kind{txlog.Put: store.Put, txlog.DeleteAttr: store.DeleteAttr, txlog.DeleteRow: store.DeleteRow}

// Backlog is the entries that are decided and not yet applied.
type Backlog interface {
	Unapplied() driver.Tail
	SetApplied(through txlog.Chain)
}

// Applier writes decided entries and their versions to the store. It is safe for
// concurrent use.
type Applier struct {
	stored  *Stored
	cache   *Cache
	backlog Backlog
	worker  work.Worker
	// since is when the write in progress began, if there is one.
	since atomic.Pointer[time.Time]
	// Only the worker uses the pacers.
	entryPace, versionPace, postingPace work.Pacer
}

// NewApplier returns an applier that is idle.
func NewApplier(stored *Stored, cache *Cache, backlog Backlog) Applier {
	return Applier{stored: stored, cache: cache, backlog: backlog}
}

// Start has the backlog applied in the background.
func (a *Applier) Start() { a.worker.Kick(a.stored.shared.Scope, a.applyAll) }

// BusyFor returns how long the write in progress has taken so far.
func (a *Applier) BusyFor() time.Duration {
	if since := a.since.Load(); since != nil {
		return time.Since(*since)
	}
	return 0
}

func (a *Applier) applyAll() {
	defer a.since.Store(nil)
	for {
		tail := a.backlog.Unapplied()
		if len(tail.Entries) == 0 {
			return
		}
		a.since.Store(new(time.Now()))
		batch := firstBatch(tail.Entries)
		first, last := batch[0], batch[len(batch)-1]
		entries := make([][]byte, len(batch))
		versionCount, postingCount := countVersions(batch)
		versions, postings := make([]store.Version, 0, versionCount), make([]store.Version, 0, postingCount)
		var drops []txlog.Position
		for i, e := range batch {
			if e.Chain.DroppedAt == e.Position {
				drops = append(drops, e.Position)
				a.cache.drop(tail.Skips)
			}
			folded := e.Entry.Fold()
			a.cache.apply(tail.Skips, e.Position, folded)
			entries[i] = codec.Marshal(&e.Logged)
			for _, w := range folded {
				versions = append(versions, versionOf(w, e.Position))
			}
			for w := range ledger.Writes(e.Record) {
				postings = append(postings, versionOf(w, e.Position))
			}
		}
		if !a.write(first.Position, entries, versions, postings) || !a.recordDrops(drops) {
			return
		}
		a.backlog.SetApplied(last.Chain)
	}
}

// firstBatch returns the entries up to the one that reaches applyBytes.
func firstBatch(entries []*replica.Entry) []*replica.Entry {
	size := 0
	for i, e := range entries {
		size += len(e.Value.Bytes)
		if size >= applyBytes {
			return entries[:i+1]
		}
	}
	return entries
}

// countVersions returns at most how many versions of the data some entries have, and about
// how many of the ledger.
func countVersions(entries []*replica.Entry) (versions, postings int) {
	for _, e := range entries {
		for i := range e.Entry.Txs {
			versions += len(e.Entry.Txs[i].Writes)
			postings += int(e.Entry.Txs[i].Churn())
		}
	}
	return versions, postings
}

func versionOf(w txlog.Write, at txlog.Position) store.Version {
	return store.Version{Kind: storeKinds[w.Kind], Position: store.Position(at), Key: w.Key, Attr: w.Attr, Value: w.Value}
}

// write stores entries, their versions of the data and those of the ledger side by side,
// however long that takes. It returns false if the service stops first.
func (a *Applier) write(first txlog.Position, entries [][]byte, versions, postings []store.Version) bool {
	s, group := a.stored.shared.Store, store.Group(a.stored.group)
	appended := make(chan bool, 1)
	go func() {
		appended <- a.insist(&a.entryPace, len(entries), func(ctx context.Context, from, to int) error {
			return s.Append(ctx, group, store.Position(first)+store.Position(from), entries[from:to])
		})
	}()
	if len(postings) == 0 {
		written := a.writeVersions(&a.versionPace, group, versions)
		return <-appended && written
	}
	posted := make(chan bool, 1)
	go func() { posted <- a.writeVersions(&a.postingPace, group.Ledger(), postings) }()
	written := a.writeVersions(&a.versionPace, group, versions)
	written = <-posted && written
	return <-appended && written
}

func (a *Applier) writeVersions(pace *work.Pacer, group store.Group, versions []store.Version) bool {
	return a.insist(pace, len(versions), func(ctx context.Context, from, to int) error {
		return a.stored.shared.Store.Write(ctx, group, versions[from:to])
	})
}

// insist has write store so many items, and after a failure goes on where it was.
func (a *Applier) insist(pace *work.Pacer, count int, write func(ctx context.Context, from, to int) error) bool {
	scope, done := a.stored.shared.Scope, 0
	return scope.Retry("applying the log", func() (err error) {
		if done, err = pace.InPieces(scope, done, count, write); err != nil {
			return fmt.Errorf("group %q: %w", string(a.stored.group), err)
		}
		return nil
	})
}
