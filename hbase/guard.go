package hbase

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/txservice/store"
)

const (
	// minOffline is less than the time for which a table refuses all calls when it
	// is truncated, replaced or restored, since each needs it disabled.
	minOffline = 100 * time.Millisecond
	// describeInterval is how often the master is asked about tables that do not answer.
	describeInterval = time.Second
	// closeTimeout bounds the wait for the last writes' stamps.
	closeTimeout = time.Second
)

// guard is the way to the rows of a store's tables. It returns no result that
// may come from a table which has lost data.
//
// A check of the stamps vouches for every result that arrives before the check
// begins or within minOffline of that, since the table cannot have been swapped
// in between. Checks run beside the calls, so a call waits for a further round
// trip only if it was slow, as one is that had to outlast a disabled table.
//
// A check notices the loss of a write if the stamps advanced between the
// snapshot and the loss, which [stream] sees to.
type guard struct {
	stamper
	checks, advances refresher
	stream           stream

	life context.Context
	end  context.CancelCauseFunc
}

// newGuard checks the tables and stamps them.
func newGuard(ctx context.Context, n namespace) (*guard, error) {
	g := &guard{stamper: stamper{namespace: n}}
	g.life, g.end = context.WithCancelCause(context.Background())
	g.checks.job = g.watched(func(ctx context.Context) error {
		_, err := g.check(ctx)
		return err
	})
	g.advances.job = g.watched(g.advance)
	g.stream.advances = &g.advances
	if err := g.await(ctx, g.advances.request(time.Now())); err != nil {
		g.stop(rpc.ErrClosed)
		return nil, g.explain(err)
	}
	return g, nil
}

// Get implements [rows].
func (g *guard) Get(ctx context.Context, table rpc.TableName, get rpc.Get) ([]rpc.Cell, error) {
	g.checkAhead()
	cells, err := g.client.Get(ctx, table, get)
	if err := g.vouch(ctx, err); err != nil {
		return nil, err
	}
	return cells, nil
}

// Scan implements [rows]. It vouches for each cell, since the caller may stop at
// any, and for the end, which says that there are no more.
func (g *guard) Scan(ctx context.Context, table rpc.TableName, scan rpc.Scan) iter.Seq2[rpc.Cell, error] {
	return func(yield func(rpc.Cell, error) bool) {
		g.checkAhead()
		for cell, err := range g.client.Scan(ctx, table, scan) {
			if err := g.vouch(ctx, err); err != nil {
				yield(rpc.Cell{}, err)
				return
			}
			if !yield(cell, nil) {
				return
			}
		}
		if err := g.vouch(ctx, nil); err != nil {
			yield(rpc.Cell{}, err)
		}
	}
}

// Mutate implements [rows].
func (g *guard) Mutate(ctx context.Context, table rpc.TableName, op rpc.Op, cells []rpc.Cell) error {
	mutate := func() error { return g.client.Mutate(ctx, table, op, cells) }
	g.checkAhead()
	if op == rpc.DeleteVersion {
		// No reader misses a lost delete, so it needs no stamp.
		return g.vouch(ctx, mutate())
	}
	return g.vouch(ctx, g.stamped(ctx, mutate))
}

// CheckAndPut implements [rows].
func (g *guard) CheckAndPut(ctx context.Context, table rpc.TableName, test rpc.Condition, cells []rpc.Cell) (bool, error) {
	applied := false
	g.checkAhead()
	err := g.vouch(ctx, g.stamped(ctx, func() error {
		now, err := g.client.CheckAndPut(ctx, table, test, cells)
		applied = applied || now
		return err
	}))
	return applied && err == nil, err
}

// stamped makes a write, which must be safe to repeat, and has the stamps follow it.
func (g *guard) stamped(ctx context.Context, write func() error) error {
	began := time.Now()
	overdue, advance := g.stream.begin()
	defer g.stream.finish()
	if err := g.await(ctx, overdue); err != nil {
		return err
	}
	if err := write(); err != nil || advance == nil {
		return err
	}
	if err := g.await(ctx, advance); err != nil {
		return err
	}
	if advance.ended.Sub(began) >= minOffline {
		// There was time for a restore between the write and its stamp, which would leave no trace.
		return write()
	}
	return nil
}

// checkAhead starts a check if the last one will soon be too old.
func (g *guard) checkAhead() { g.checks.request(time.Now().Add(-minOffline / 2)) }

// vouch follows a call, and returns nil only if its result can be trusted.
func (g *guard) vouch(ctx context.Context, err error) error {
	if err == nil {
		err = g.await(ctx, g.checks.request(time.Now().Add(-minOffline)))
	}
	if rpc.LacksFamily(err) {
		g.stopIfDamaged(g.checkPresent(ctx))
	}
	return g.explain(err)
}

func (g *guard) await(ctx context.Context, r *run) error {
	if err := r.wait(ctx); err != nil {
		return fmt.Errorf("checking that the tables of HBase namespace %s are online and whole: %w", g.name, err)
	}
	return nil
}

// explain puts the damage, once any is found, in place of a call's own outcome.
func (g *guard) explain(err error) error {
	if cause := context.Cause(g.life); errors.Is(cause, store.ErrDamaged) {
		return cause
	}
	return err
}

// watched wraps a job on the stamps, so that damage stops the store. To a job, a
// dropped table looks like a disabled one, so the master is asked meanwhile.
func (g *guard) watched(job func(context.Context) error) func() error {
	return func() error {
		ctx, cancel := context.WithCancel(g.life)
		defer cancel()
		slow := time.AfterFunc(describeInterval, func() {
			for {
				g.stopIfDamaged(g.checkPresent(ctx))
				if sleep(ctx, describeInterval) != nil {
					return
				}
			}
		})
		defer slow.Stop()
		err := job(ctx)
		g.stopIfDamaged(err)
		return err
	}
}

func (g *guard) stopIfDamaged(err error) {
	if errors.Is(err, store.ErrDamaged) {
		g.stop(err)
	}
}

// stop fails all calls, present and future.
func (g *guard) stop(cause error) {
	g.end(cause)
	g.client.Close()
}

// close stamps the last writes, if HBase answers promptly, and stops.
func (g *guard) close() {
	ctx, cancel := context.WithTimeout(g.life, closeTimeout)
	defer cancel()
	_ = g.stream.flush().wait(ctx)
	g.stop(rpc.ErrClosed)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
