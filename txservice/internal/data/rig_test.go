package data

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

const timeout = 2 * time.Second

func put(key, attr, value string) txlog.Write {
	return txlog.Write{Kind: txlog.Put, Key: key, Attr: attr, Value: []byte(value)}
}

// fakeLog stands in for the driver.
type fakeLog struct {
	mu      sync.Mutex
	entries []*replica.Entry
	status  driver.Status
	// evicted counts the entries that have left memory.
	evicted txlog.Position
	// afterTail runs once, between the next look at the log and its return.
	afterTail func()
	// claimErr answers each position that a client names.
	claimErr error
}

func (l *fakeLog) AwaitClaimed(context.Context, txlog.Position) error { return l.claimErr }

func (l *fakeLog) Status() driver.Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.status
}

func (l *fakeLog) TailFrom(p txlog.Position) driver.Tail {
	l.mu.Lock()
	tail, hook := driver.Tail{Complete: p > l.evicted, Skips: l.status.Skips}, l.afterTail
	if tail.Complete {
		tail.Entries = l.entries[p-1:]
	}
	l.afterTail = nil
	l.mu.Unlock()
	if hook != nil {
		hook()
	}
	return tail
}

func (l *fakeLog) Unapplied() driver.Tail { return l.TailFrom(l.Status().Applied + 1) }

func (l *fakeLog) SetApplied(through txlog.Chain) {
	l.change(func() { l.status.Applied = max(l.status.Applied, through.Position) })
}

func (l *fakeLog) AwaitApplied(ctx context.Context, p txlog.Position) error {
	for l.Status().Applied < p {
		if err := peers.Sleep(ctx, time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}

func (l *fakeLog) change(edit func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	edit()
}

func (l *fakeLog) evictAll() { l.change(func() { l.evicted = l.status.Applied }) }

// decide adds an entry with one transaction.
func (l *fakeLog) decide(writes ...txlog.Write) *replica.Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	var tip txlog.Chain
	if len(l.entries) > 0 {
		tip = l.entries[len(l.entries)-1].Chain
	}
	entry := txlog.Entry{Prev: tip.Digest, Txs: []txlog.Tx{{ID: txlog.ID{Begin: tip.Position, Nonce: txlog.Nonce{1}}, Writes: writes}}}
	tip, record := tip.Append(entry.Value())
	l.entries = append(l.entries, &replica.Entry{Record: record, Chain: tip})
	l.status.Decided = tip.Position
	return l.entries[len(l.entries)-1]
}

// rig is one service's data of one group, on a disk that others may share.
type rig struct {
	*testing.T
	*fakeLog
	disk    *memstore.Disk
	shared  *Shared
	stored  *Stored
	applier *Applier
	reader  *Reader
	log     *Log
}

func run(t *testing.T, script func(*rig)) {
	invariant.Enable()
	synctest.Test(t, func(t *testing.T) { script(newService(t, memstore.New(true))) })
}

func newService(t *testing.T, disk *memstore.Disk) *rig {
	scope := worktest.Scope(t, timeout)
	service := &rig{T: t, disk: disk, shared: &Shared{
		Scope: scope, Store: disk.Open(), Counters: &counters.Counters{}, Cells: cellcache.New(1 << 20),
		Alarm: damage.NewAlarm(scope, "a", func() *cluster.Config { return &cluster.Config{} }),
	}}
	return service.open("g")
}

// open opens a group at the same service.
func (r *rig) open(group txlog.Group) *rig {
	r.Helper()
	stored, err := Open(r.Context(), r.shared, group)
	if err != nil {
		r.Fatal(err)
	}
	log := &fakeLog{}
	cache := new(NewCache(r.shared, log))
	return &rig{
		T: r.T, fakeLog: log, disk: r.disk, shared: r.shared, stored: stored,
		applier: new(NewApplier(stored, cache, log)),
		reader:  &Reader{Stored: stored, Cache: cache, Progress: log, Claims: log},
		log:     &Log{Stored: stored, Memory: log},
	}
}

// commit decides an entry and returns once it is applied.
func (r *rig) commit(writes ...txlog.Write) txlog.Chain {
	r.Helper()
	tip := r.decide(writes...).Chain
	r.applier.Start()
	if err := r.AwaitApplied(r.shared.Scope.BackgroundDeadline(), tip.Position); err != nil {
		r.Fatalf("position %d is not applied: %v", tip.Position, err)
	}
	return tip
}

// skip passes an entry whose versions another service has stored. The cache is then cold.
func (r *rig) skip(writes ...txlog.Write) {
	r.Helper()
	at := r.decide(writes...).Position
	var versions []store.Version
	for _, w := range writes {
		versions = append(versions, versionOf(w, at))
	}
	if err := r.shared.Store.Write(r.Context(), store.Group(r.stored.group), versions); err != nil {
		r.Error(err)
	}
	r.change(func() {
		r.status.Applied, r.evicted = at, at
		r.status.Skips++
	})
}

// collectElsewhere has another service of the site collect up to a position.
func (r *rig) collectElsewhere(through txlog.Position) {
	r.Helper()
	other := newService(r.T, r.disk).open(r.stored.group)
	b := other.changeBounds(func(b *Bounds) { b.Collected = through })
	s, group := other.shared.Store, store.Group(r.stored.group)
	_, err := s.Collect(r.Context(), group, b.Window(through), "", 100)
	if err := errors.Join(err, s.Trim(r.Context(), group, store.Position(through))); err != nil {
		r.Fatal(err)
	}
}

func (r *rig) changeBounds(change func(*Bounds)) *Bounds {
	r.Helper()
	b, err := r.stored.ChangeBounds(r.Context(), change)
	if err != nil {
		r.Fatal(err)
	}
	return b
}

// lose empties a part of the disk behind the service's back.
func (r *rig) lose(part memstore.Part) {
	r.changeBounds(func(b *Bounds) { b.Rows++ }) // The swap makes the other parts durable.
	r.disk.Lose(part)
	r.shared.Store = r.disk.Open()
}

// beforeNext runs f once, when the next call of a kind is about to.
func (r *rig) beforeNext(kind memstore.OpKind, f func()) {
	r.disk.Intercept(func(op memstore.Op) error {
		if op.Kind == kind {
			r.disk.Intercept(nil)
			f()
		}
		return nil
	})
}

// on has a hook see each call of a kind.
func (r *rig) on(kind memstore.OpKind, hook func(memstore.Op) error) {
	r.disk.Intercept(func(op memstore.Op) error {
		if op.Kind != kind {
			return nil
		}
		return hook(op)
	})
}

func fail(memstore.Op) error { return memstore.ErrInjected }

// cell asks for the attribute "a" of the row "k".
func cell(at txlog.Position) *wire.Read {
	return &wire.Read{At: at, From: txlog.Cell{Key: "k"}, Attrs: []string{"a"}}
}

func (r *rig) read(req *wire.Read) (page wire.Page, err error) {
	err = r.reader.Read(r.shared.Scope.ShortDeadline(), req, &page)
	return page, err
}

// expect checks the cells of a read, each given as "key.attr=value".
func (r *rig) expect(req *wire.Read, want ...string) wire.Page {
	r.Helper()
	page, err := r.read(req)
	var got []string
	for _, c := range page.Cells {
		got = append(got, fmt.Sprintf("%s.%s=%s", c.Key, c.Attr, c.Value))
	}
	if err != nil || !slices.Equal(got, want) {
		r.Errorf("a read at %d got %q, %v; want %q", req.At, got, err, want)
	}
	return page
}
