// Package slowstore makes a store as slow as the one that the paper measured.
//
// How often transactions collide depends on how long they stay open, so today's
// stores would not reproduce the paper's aborts. The wrapper only adds waiting, and
// a [Meter] shows whether the machine kept to the time that was asked for.
package slowstore

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Meter measures how long the calls of slowed stores really take, which is longer
// than asked if the stores or the machine cannot keep up.
type Meter struct{ calls, nanoseconds atomic.Int64 }

// Take returns the mean time of the calls since the last Take, or 0 if there were none.
func (m *Meter) Take() time.Duration {
	return time.Duration(m.nanoseconds.Swap(0) / max(m.calls.Swap(0), 1))
}

// Wrap returns s with every read and write taking at least perOp, unless its
// context ends first. The time that s itself takes is part of that, so a store's
// own speed and load do not shift the result. Concurrent calls wait side by side.
func (m *Meter) Wrap(s store.Store, perOp time.Duration) store.Store {
	if perOp <= 0 {
		return s
	}
	return slow{s, perOp, m}
}

// slow does not embed the store, so a method added to the contract cannot slip
// through without its wait.
type slow struct {
	inner store.Store
	perOp time.Duration
	meter *Meter
}

func (s slow) hold(ctx context.Context, began time.Time) {
	select {
	case <-time.After(s.perOp - time.Since(began)):
	case <-ctx.Done():
	}
	s.meter.calls.Add(1)
	s.meter.nanoseconds.Add(int64(time.Since(began)))
}

func (s slow) Shared() bool { return s.inner.Shared() }

func (s slow) Close() error { return s.inner.Close() }

func (s slow) Load(ctx context.Context, key store.RecordKey) (store.Record, error) {
	defer s.hold(ctx, time.Now())
	return s.inner.Load(ctx, key)
}

func (s slow) LoadSlot(ctx context.Context, key store.RecordKey, slot store.Slot) ([]byte, error) {
	defer s.hold(ctx, time.Now())
	return s.inner.LoadSlot(ctx, key, slot)
}

func (s slow) Swap(ctx context.Context, key store.RecordKey, expect store.Revision, change store.Change) (bool, error) {
	defer s.hold(ctx, time.Now())
	return s.inner.Swap(ctx, key, expect, change)
}

func (s slow) Append(ctx context.Context, group store.Group, first store.Position, entries [][]byte) error {
	defer s.hold(ctx, time.Now())
	return s.inner.Append(ctx, group, first, entries)
}

func (s slow) Entries(ctx context.Context, group store.Group, first, last store.Position, maxBytes int) ([][]byte, error) {
	defer s.hold(ctx, time.Now())
	return s.inner.Entries(ctx, group, first, last, maxBytes)
}

func (s slow) Trim(ctx context.Context, group store.Group, through store.Position) error {
	defer s.hold(ctx, time.Now())
	return s.inner.Trim(ctx, group, through)
}

func (s slow) Write(ctx context.Context, group store.Group, versions []store.Version) error {
	defer s.hold(ctx, time.Now())
	return s.inner.Write(ctx, group, versions)
}

func (s slow) Get(ctx context.Context, group store.Group, window store.Window, key string, attrs []string) ([]store.Cell, error) {
	defer s.hold(ctx, time.Now())
	return s.inner.Get(ctx, group, window, key, attrs)
}

func (s slow) Scan(ctx context.Context, group store.Group, window store.Window, span store.Span, limit store.Limit) (store.Page, error) {
	defer s.hold(ctx, time.Now())
	return s.inner.Scan(ctx, group, window, span, limit)
}

func (s slow) Collect(ctx context.Context, group store.Group, keep store.Window, from string, maxRows int) (store.Sweep, error) {
	defer s.hold(ctx, time.Now())
	return s.inner.Collect(ctx, group, keep, from, maxRows)
}
