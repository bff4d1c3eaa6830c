package memstore

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/paxoscp/paxoscp/txservice/store"
)

var (
	// ErrClosed is returned by a handle after Close or a crash.
	ErrClosed = errors.New("memstore: closed")
	// ErrInjected is returned by a call that [Faults] made fail.
	ErrInjected = errors.New("memstore: injected fault")
	// ErrAfter from a hook lets the call run and then fails it.
	ErrAfter = errors.New("memstore: failed after the call ran")
	// ErrCrashAfter from a hook lets the call run, crashes the disk
	// and then fails the call.
	ErrCrashAfter = errors.New("memstore: crashed after the call ran")

	errBusy = errors.New("memstore: the disk is not shared and is already open; close or crash it first")
)

// Faults gives the chance, from 0 to 1, that a call misbehaves in each way that
// the contract allows. The zero value has no faults.
type Faults struct {
	// Seed decides which calls misbehave, and what a crash loses.
	Seed uint64
	// Error fails a call before it does anything.
	Error float64
	// Slow delays a call, before or after it runs, by up to MaxDelay.
	Slow float64
	// Applied fails a write that has applied, in whole or in part.
	Applied float64
	// Late fails a write that applies up to MaxDelay later. A late swap still
	// checks its revision.
	Late float64
	// Resent returns false from a swap that has applied.
	Resent float64
	// ShortPage ends a scan's page early, perhaps before its first cell.
	ShortPage float64
	// MaxDelay bounds Slow and Late. It is one second if zero.
	MaxDelay time.Duration
}

// SetFaults replaces the disk's faults. Late writes already under way still land.
func (d *Disk) SetFaults(f Faults) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if f != (Faults{}) {
		d.rand = newRand(f.Seed)
	}
	if f.MaxDelay <= 0 {
		f.MaxDelay = time.Second
	}
	d.faults = f
}

// OpKind is the name of a store method.
type OpKind string

// The calls that a hook sees.
const (
	Load     OpKind = "Load"
	LoadSlot OpKind = "LoadSlot"
	Swap     OpKind = "Swap"
	Append   OpKind = "Append"
	Entries  OpKind = "Entries"
	Trim     OpKind = "Trim"
	Write    OpKind = "Write"
	Get      OpKind = "Get"
	Scan     OpKind = "Scan"
	Collect  OpKind = "Collect"
)

// Writes reports whether calls of this kind can change the disk.
func (k OpKind) Writes() bool {
	return k == Swap || k == Append || k == Trim || k == Write || k == Collect
}

// Op is a call that is about to run.
type Op struct {
	Kind   OpKind
	Group  store.Group     // of a call on the log or the data
	Record store.RecordKey // of Load, LoadSlot and Swap
	Items  int             // the entries of an Append, or the versions of a Write
	Via    store.Store     // the handle that was called
	Done   <-chan struct{} // of the call's context, for a hook that blocks
}

// Intercept shows every call to hook first, in the caller's goroutine and with
// no lock held, so the hook may block or use the disk. An error fails the call
// before it runs, except for [ErrAfter] and [ErrCrashAfter]. Nil removes the hook.
func (d *Disk) Intercept(hook func(Op) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hook = hook
}

// A lateWrite lands when the first call after its time begins, which no caller
// can tell from a timer.
type lateWrite struct {
	due  time.Time
	land func()
}

func (d *Disk) landLateWrites() {
	if len(d.late) == 0 {
		return
	}
	now, waiting := time.Now(), d.late[:0]
	for _, w := range d.late {
		if w.due.After(now) {
			waiting = append(waiting, w)
		} else {
			w.land()
		}
	}
	d.late = waiting
}

// write runs steps, all now or as the faults dictate.
func (d *Disk) write(steps int, step func(i int)) error {
	run := func(share float64) {
		for i := range steps {
			if d.chance(share) {
				step(i)
			}
		}
	}
	switch {
	case d.chance(d.faults.Applied):
		run([]float64{0.5, 1}[d.rand.IntN(2)])
		return ErrInjected
	case d.chance(d.faults.Late):
		d.late = append(d.late, lateWrite{time.Now().Add(d.delay()), func() { run(1) }})
		return ErrInjected
	}
	run(1)
	return nil
}

func (d *Disk) chance(p float64) bool {
	return p >= 1 || p > 0 && d.rand.Float64() < p
}

func (d *Disk) delay() time.Duration {
	return 1 + time.Duration(d.rand.Int64N(int64(d.faults.MaxDelay)))
}

func newRand(seed uint64) *rand.Rand {
	return rand.New(rand.NewPCG(seed, 0))
}

func sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}
