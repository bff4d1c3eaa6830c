package bulk

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	// A transaction ends with the cell that reaches batchBytes. That is large
	// enough to spread the cost of a round, and small enough not to hold up the
	// group's other transactions or to outlast a timeout on a slow link.
	batchBytes = 256 << 10
	inFlight   = 4
	// settleGrace is how long a stopped copy waits to settle what it sent.
	settleGrace = 5 * time.Second
)

// batch is the cells of one transaction.
type batch struct {
	values map[txlog.Cell][]byte
	size   int
	// through counts the stream up to the batch's last cell.
	through Tally
	done    chan error
}

// writer keeps a window of transactions in flight, and retires them in order.
type writer struct {
	cluster  *Cluster
	group    txlog.Group
	progress Progress

	window    []*batch
	committed Tally
}

// Write puts the cells into a group, in many transactions. Of two cells with one
// key and attribute, the later wins. With no cells, it still makes the group exist.
//
// The tally counts the start of the stream that is known to be committed, even
// after an error. Some later cells may be committed too, but nothing commits
// after Write has returned unless the error is a [txclient.ErrUnknownOutcome].
func (c *Cluster) Write(ctx context.Context, group txlog.Group, cells Cells, progress Progress) (Tally, error) {
	begun, err := c.ask(ctx, &wire.Request{Group: group, Begin: &wire.Begin{}})
	if err != nil {
		return Tally{}, err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	w := &writer{cluster: c, group: group, progress: progress}
	err = w.write(ctx, cells)
	if err == nil && w.committed.Cells == 0 && !begun.Chain.Exists() {
		err = c.createEmpty(ctx, group)
	}
	stop()
	for _, b := range w.window {
		if late := <-b.done; errors.Is(late, txclient.ErrUnknownOutcome) && !errors.Is(err, txclient.ErrUnknownOutcome) {
			err = errors.Join(err, late)
		}
	}
	return w.committed, err
}

func (c *Cluster) createEmpty(ctx context.Context, group txlog.Group) error {
	ctx, cancel := c.step(ctx)
	defer cancel()
	return registry.CreateGroup(ctx, c.client, string(group))
}

func (w *writer) write(ctx context.Context, cells Cells) error {
	var read Tally
	next := newBatch()
	for cell, err := range cells {
		if err != nil {
			return err
		}
		read.Add(cell)
		next.add(cell, read)
		if next.size >= batchBytes {
			if err := w.send(ctx, next); err != nil {
				return err
			}
			next = newBatch()
		}
	}
	if next.size > 0 {
		if err := w.send(ctx, next); err != nil {
			return err
		}
	}
	for len(w.window) > 0 {
		if err := w.retire(); err != nil {
			return err
		}
	}
	return nil
}

func newBatch() *batch { return &batch{values: map[txlog.Cell][]byte{}, done: make(chan error, 1)} }

func (b *batch) add(c wire.Cell, through Tally) {
	b.values[txlog.Cell{Key: c.Key, Attr: c.Attr}] = c.Value
	b.size += (&txlog.Write{Key: c.Key, Attr: c.Attr, Value: c.Value}).Size()
	b.through = through
}

func (w *writer) send(ctx context.Context, b *batch) error {
	// Transactions in flight commit in any order, so no two may share a cell.
	for len(w.window) == inFlight || w.overlaps(b) {
		if err := w.retire(); err != nil {
			return err
		}
	}
	w.window = append(w.window, b)
	go func() { b.done <- w.commit(ctx, b) }()
	return nil
}

func (w *writer) overlaps(b *batch) bool {
	for _, sent := range w.window {
		for cell := range b.values {
			if _, both := sent.values[cell]; both {
				return true
			}
		}
	}
	return false
}

func (w *writer) retire() error {
	oldest := w.window[0]
	w.window = w.window[1:]
	if err := <-oldest.done; err != nil {
		return err
	}
	w.committed = oldest.through
	w.progress(w.committed)
	return nil
}

// commit tries a batch again only once it knows that the last try can never
// commit: a straggler could overwrite what was written since.
func (w *writer) commit(ctx context.Context, b *batch) error {
	err := w.attempt(ctx, b)
	if errors.Is(err, txclient.ErrConflict) && ctx.Err() == nil {
		err = w.attempt(ctx, b)
	}
	switch {
	case err == nil, errors.Is(err, txclient.ErrUnknownOutcome):
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, txclient.ErrConflict):
		// It read nothing, so only time was against it.
		return fmt.Errorf("%w: a transaction twice failed to commit within %v; raise --timeout", txclient.ErrUnavailable, w.cluster.timeout)
	}
	return err
}

func (w *writer) attempt(ctx context.Context, b *batch) error {
	step, cancel := w.cluster.step(ctx)
	defer cancel()
	for pause := retryPause(); ; {
		result, err := w.cluster.client.Transact(step, string(w.group), b.put)
		if errors.Is(err, txclient.ErrUnknownOutcome) {
			return w.settle(ctx, result.ID)
		}
		if !errors.Is(err, txclient.ErrUnavailable) || pause.Wait(step) != nil {
			return err
		}
	}
}

func (b *batch) put(tx *txclient.Tx) error {
	for cell, value := range b.values {
		if err := tx.Put(cell.Key, cell.Attr, value); err != nil {
			return err
		}
	}
	return nil
}

// settle goes on for a short while after ctx has ended.
func (w *writer) settle(ctx context.Context, id txclient.ID) error {
	step, cancel := w.cluster.step(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(settleGrace, cancel) })()
	_, err := w.cluster.client.Outcome(step, string(w.group), id)
	return err
}
