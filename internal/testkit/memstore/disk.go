// Package memstore is a store in memory, for tests. A [Disk] is a site's data, and each
// service opens a handle on it, so a test can kill the service and keep the data. A disk
// can behave as badly as the store contract allows ([Faults]), be sick ([Disk.Intercept])
// or be damaged ([Disk.Damage], [Disk.Lose]).
//
// Invariants:
//   - Under any [Faults] it keeps the contract, so a test that then fails has found a bug
//     in the service.
//   - A swap makes itself and all before it durable. A crash may lose any of the rest.
//   - After a crash no handle from before it works.
//   - It starts no goroutines, so it runs under testing/synctest.
package memstore

import (
	"maps"
	"math/rand/v2"
	"sync"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// volatileSwaps is how many swaps a crash can undo under [Disk.AckBeforeSync].
const volatileSwaps = 16

// Disk is one site's data, which outlives the handles opened on it.
type Disk struct {
	shared bool

	mu      sync.Mutex
	records map[store.RecordKey]record
	logs    map[store.Group]map[store.Position][]byte
	tables  map[store.Group]*table
	handles map[*handle]struct{}

	unsynced      []effect // since the last swap, oldest first
	ackBeforeSync bool
	undoSwaps     []func() // oldest first

	faults Faults
	rand   *rand.Rand
	late   []lateWrite
	hook   func(Op) error

	damaged        Part // empty while the disk is whole
	damageReported bool
	observer       Observer
}

type record struct {
	store.Record
	slots map[store.Slot][]byte // replaced, never changed, so that copies can share it
}

// An effect adds or removes one entry or version. It is the unit that a crash
// keeps or loses.
type effect struct {
	// set makes the item present or absent, and reports whether it changed.
	set     func(present bool) bool
	present bool
}

// New returns an empty disk. A shared one, like HBase, serves several handles
// at once.
func New(shared bool) *Disk {
	return &Disk{
		shared:  shared,
		records: map[store.RecordKey]record{},
		logs:    map[store.Group]map[store.Position][]byte{},
		tables:  map[store.Group]*table{},
		handles: map[*handle]struct{}{},
		rand:    newRand(0),
	}
}

// Open returns a handle. On a disk that is not shared and is already open,
// every call to the new handle fails.
func (d *Disk) Open() store.Store {
	d.mu.Lock()
	defer d.mu.Unlock()
	h := &handle{disk: d}
	if !d.shared && len(d.handles) > 0 {
		h.unusable = errBusy
		return h
	}
	d.handles[h] = struct{}{}
	return h
}

// Crash closes every handle and loses some, all or none of what was appended,
// written, trimmed or collected since the last swap, as the seed of the faults
// decides. Writes that are yet to land survive only on a shared disk.
func (d *Disk) Crash() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.crash()
}

func (d *Disk) crash() {
	for h := range d.handles {
		h.unusable = ErrClosed
	}
	clear(d.handles)
	if !d.shared {
		d.late = nil
	}
	// One of those may be a swap, which must not outlive the writes before it.
	if len(d.late) > 0 {
		d.unsynced = nil
	}
	for i := len(d.unsynced) - 1; i >= 0; i-- {
		d.unsynced[i].set(!d.unsynced[i].present)
	}
	survival := []float64{0, 0.5, 0.9, 1}[d.rand.IntN(4)]
	for _, e := range d.unsynced {
		if d.chance(survival) {
			e.set(e.present)
		}
	}
	if n := len(d.undoSwaps); n > 0 {
		for kept := d.rand.IntN(n); n > kept; n-- {
			d.undoSwaps[n-1]()
		}
	}
	d.unsynced, d.undoSwaps = nil, nil
}

// Clone returns a copy of what can be read now, as a backup would hold it. The
// copy has no handles, faults, damage, hook or observer.
func (d *Disk) Clone() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := New(d.shared)
	c.records = maps.Clone(d.records)
	for group, log := range d.logs {
		c.logs[group] = maps.Clone(log)
	}
	for group, t := range d.tables {
		c.tables[group] = t.clone()
	}
	return c
}

// AckBeforeSync breaks the contract: while it is on, a crash undoes the latest
// swaps although they returned true. It shows that a test notices a vote sent
// before it is durable.
func (d *Disk) AckBeforeSync(on bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ackBeforeSync, d.undoSwaps = on, nil
}

func (d *Disk) apply(e effect) {
	if e.set(e.present) {
		d.unsynced = append(d.unsynced, e)
	}
}

func (d *Disk) swap(key store.RecordKey, expect store.Revision, change store.Change) bool {
	old := d.records[key]
	if old.Revision != expect {
		return false
	}
	next := record{store.Record{Revision: expect + 1, Head: change.Head}, old.slots}
	if len(change.Slots) > 0 {
		next.slots = make(map[store.Slot][]byte, len(old.slots)+len(change.Slots))
		maps.Copy(next.slots, old.slots)
	}
	for _, s := range change.Slots {
		if len(s.Value) == 0 {
			delete(next.slots, s.Slot)
		} else {
			next.slots[s.Slot] = s.Value
		}
	}
	d.records[key] = next
	d.unsynced = nil
	if d.observer != nil {
		d.observer.Swapped(key, change.Head)
	}
	if d.ackBeforeSync {
		d.undoSwaps = append(d.undoSwaps, func() { d.records[key] = old })
		d.undoSwaps = d.undoSwaps[max(0, len(d.undoSwaps)-volatileSwaps):]
	}
	return true
}

func (d *Disk) entryEffect(group store.Group, at store.Position, entry []byte, present bool) effect {
	log := d.logs[group]
	if log == nil {
		log = map[store.Position][]byte{}
		d.logs[group] = log
	}
	return effect{present: present, set: func(present bool) bool {
		_, had := log[at]
		if present {
			log[at] = entry
		} else {
			delete(log, at)
		}
		return had != present
	}}
}

func (d *Disk) versionEffect(group store.Group, v store.Version, present bool) effect {
	t := d.table(group)
	return effect{present: present, set: func(present bool) bool { return t.set(v, present) }}
}

func (d *Disk) table(group store.Group) *table {
	t := d.tables[group]
	if t == nil {
		t = &table{}
		d.tables[group] = t
	}
	return t
}
