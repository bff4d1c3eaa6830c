// Package locks follows a group's ledger along its decided log, and makes readers and
// writers wait for what it holds. Package ledger has the rules.
//
//   - What a [Book] says of a position follows from the decided log up to there, and
//     never from a proposal.
//   - A group that has never had a posting costs one comparison.
//   - No read returns a cell that is write-locked at its position, unless that lock is
//     known to have ended in an abort.
package locks

import (
	"context"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// Log is the group's decided log.
type Log interface {
	Status() driver.Status
	Applied() txlog.Chain
	TailFrom(txlog.Position) driver.Tail
	AwaitDecided(context.Context, txlog.Position) error
}

// Store is the ledger's versions.
type Store interface {
	// Ledger reads the ledger at a decided position.
	Ledger(context.Context, txlog.Position) (*ledger.Ledger, error)
	// LedgerOf also checks that against its prefix.
	LedgerOf(context.Context, txlog.Chain) (*ledger.Ledger, error)
}

// Book is the ledger at the tip, and the write locks that have lately ended. It moves on
// only when it is asked, or someone waits. It is safe for concurrent use.
type Book struct {
	scope *work.Scope
	log   Log
	store Store

	mu sync.Mutex
	// ledger is that at the position at.
	ledger ledger.Ledger
	at     txlog.Position
	past   past
	// pastLoads has slow readers load old ledgers one at a time, or they could take the processor.
	pastLoads work.Semaphore
	// loading is set while the ledger is read from the store.
	loading *work.Future
	// waiters holds a channel for each row that someone waits to go.
	waiters  map[*ledger.Row]chan struct{}
	follower work.Worker
}

// NewBook returns a book at the start of the log.
func NewBook(scope *work.Scope, log Log, store Store) Book {
	return Book{scope: scope, log: log, store: store, pastLoads: make(work.Semaphore, 1)}
}

// Look calls see with the ledger at a position no lower than the tip was at the call.
// see must not wait, change the ledger or keep it. It may keep rows.
func (b *Book) Look(ctx context.Context, see func(l *ledger.Ledger, at txlog.Position)) error {
	for {
		b.mu.Lock()
		if b.follow() {
			see(&b.ledger, b.at)
			b.mu.Unlock()
			return nil
		}
		loading := b.startLoading()
		b.mu.Unlock()
		if err := loading.Wait(ctx); err != nil {
			return err
		}
	}
}

// follow moves up to the tip, and reports false if that takes the store. It needs the lock.
func (b *Book) follow() bool {
	if status := b.log.Status(); status.Ledger.ChangedAt <= b.at {
		b.at = max(b.at, status.Decided)
		return true
	}
	tail := b.log.TailFrom(b.at + 1)
	for _, e := range tail.Entries {
		for i := range e.Entry.Txs {
			b.take(&e.Entry.Txs[i], e.Position)
		}
		b.at = e.Position
	}
	return tail.Complete
}

func (b *Book) take(tx *txlog.Tx, at txlog.Position) {
	if tx.Posting == nil {
		return
	}
	for _, slot := range tx.Posting.Unlock {
		row := b.ledger.At(slot)
		if gone, awaited := b.waiters[row]; awaited {
			close(gone)
			delete(b.waiters, row)
		}
		if row != nil && tx.Resolve != nil && row.Footprint().WrittenKeys() != 0 {
			b.past.add(Lock{Row: row, Until: at, Aborted: !tx.Resolve.Commits()})
		}
	}
	b.ledger.Take(tx, at)
}

// startLoading needs the lock. The load outlasts a caller that gives up.
func (b *Book) startLoading() *work.Future {
	if b.loading == nil {
		loading := work.NewFuture()
		b.loading = loading
		b.scope.Go(func() { loading.Finish(b.load()) })
	}
	return b.loading
}

func (b *Book) load() (err error) {
	applied, loaded := b.log.Applied(), &ledger.Ledger{}
	if applied.Ledger.Filled() > 0 {
		mark.LedgerLoad.Hit()
		loaded, err = b.store.LedgerOf(b.scope.BackgroundDeadline(), applied)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.loading = nil
	if err == nil && applied.Position > b.at {
		b.ledger, b.at = *loaded, applied.Position
		b.past.restart(applied.Position)
		b.wakeAll()
	}
	return err
}

func (b *Book) wakeAll() {
	for _, gone := range b.waiters {
		close(gone)
	}
	b.waiters = nil
}

// AwaitGone returns once an open part or a claim has left the ledger, or sooner. The row
// may be from another copy of the ledger.
func (b *Book) AwaitGone(ctx context.Context, row *ledger.Row) error {
	var gone chan struct{}
	err := b.Look(ctx, func(*ledger.Ledger, txlog.Position) {
		own := b.stillOpen(row)
		if own == nil {
			return
		}
		if b.waiters == nil {
			b.waiters = map[*ledger.Row]chan struct{}{}
		}
		if b.waiters[own] == nil {
			b.waiters[own] = make(chan struct{})
		}
		gone = b.waiters[own]
	})
	if gone == nil {
		return err
	}
	mark.LockWait.Hit()
	b.follower.Kick(b.scope, b.followForWaiters)
	select {
	case <-gone:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// AwaitGoneUntil is [Book.AwaitGone] with a deadline, at which it returns false.
func (b *Book) AwaitGoneUntil(ctx context.Context, row *ledger.Row, deadline time.Time) (gone bool, err error) {
	limited, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	if limited.Err() == nil {
		err = b.AwaitGone(limited, row)
	}
	if limited.Err() != nil {
		return false, ctx.Err()
	}
	return err == nil, err
}

// stillOpen returns the book's own copy of an open part or a claim, or nil. It needs the lock.
func (b *Book) stillOpen(row *ledger.Row) *ledger.Row {
	if own := b.ledger.At(row.Slot()); own != nil && !own.IsProof() && own.ID() == row.ID() {
		return own
	}
	return nil
}

// followForWaiters follows the log, so that an entry wakes only those whom it frees.
func (b *Book) followForWaiters() {
	for life := b.scope.Life(); ; {
		var next txlog.Position
		err := b.Look(life, func(_ *ledger.Ledger, at txlog.Position) {
			if len(b.waiters) > 0 {
				next = at + 1
			}
		})
		if err == nil && next == 0 {
			return
		}
		if err != nil || b.log.AwaitDecided(life, next) != nil {
			// They meet the failure for themselves.
			b.mu.Lock()
			b.wakeAll()
			b.mu.Unlock()
			return
		}
	}
}

// Tick keeps up with the log while that is in memory, and frees what is old.
func (b *Book) Tick() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.follow()
	b.past.expire(pastTimeouts * b.scope.Timeout())
	b.ledger.Shrink()
}
