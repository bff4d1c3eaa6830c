package driver

import (
	"context"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// AwaitApplied returns once the applied prefix reaches p.
func (d *Driver) AwaitApplied(ctx context.Context, p txlog.Position) error {
	_, err := d.await(ctx, d.replica.Applied, &d.applications, p, nil)
	return err
}

// AwaitDecided returns once the tip reaches p. It does nothing to bring that about.
func (d *Driver) AwaitDecided(ctx context.Context, p txlog.Position) error {
	_, err := d.AwaitDecidedUnless(ctx, p, nil)
	return err
}

// AwaitDecidedUnless returns true once the tip reaches p, and false if stop is
// closed first.
func (d *Driver) AwaitDecidedUnless(ctx context.Context, p txlog.Position, stop <-chan struct{}) (bool, error) {
	return d.await(ctx, d.replica.Tip, &d.decisions, p, stop)
}

// DecidedWithin reports whether the tip reaches p in the given time.
func (d *Driver) DecidedWithin(ctx context.Context, p txlog.Position, limit time.Duration) bool {
	if d.Decided() >= p {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return d.AwaitDecided(ctx, p) == nil
}

func (d *Driver) await(ctx context.Context, prefix func() *txlog.Chain, w *waiters, p txlog.Position, stop <-chan struct{}) (bool, error) {
	for {
		d.mu.Lock()
		reached := prefix().Position
		if reached >= p {
			d.mu.Unlock()
			return true, nil
		}
		moved := w.at(reached, p)
		d.mu.Unlock()
		select {
		case <-moved:
		case <-stop:
			return false, nil
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
}

// waiters holds a channel for each position that someone waits for, so that an
// entry wakes only its own.
type waiters map[txlog.Position]chan struct{}

// at returns a channel that is closed when a prefix that ends at now reaches p,
// or sooner if p is far off, which keeps the map small.
func (w *waiters) at(now, p txlog.Position) <-chan struct{} {
	p = min(p, now+4*txlog.Window)
	if *w == nil {
		*w = waiters{}
	}
	if (*w)[p] == nil {
		(*w)[p] = make(chan struct{})
	}
	return (*w)[p]
}

func (w *waiters) wake(through txlog.Position) {
	for p, c := range *w {
		if p <= through {
			close(c)
			delete(*w, p)
		}
	}
}

// shrink frees the map if nobody waits.
func (w *waiters) shrink() {
	if len(*w) == 0 {
		*w = nil
	}
}
