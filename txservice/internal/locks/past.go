package locks

import (
	"context"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Bounds on what is remembered of locks that have ended. A read from before that
// loads the ledger of its position.
const (
	pastTimeouts = 1
	maxPastBytes = 4 * txlog.MaxTx
	// maxLoaded is how many such ledgers are kept.
	maxLoaded = 4
)

// Lock is an open part that writes, as it turned out.
type Lock struct {
	*ledger.Row
	// Until is 0 while the part is open, and then a position that has its resolve.
	Until txlog.Position
	// Aborted is set if the part is known to have written nothing.
	Aborted bool
}

// past holds every write lock that ended after the position from.
type past struct {
	from  txlog.Position
	ended []endedLock // the oldest first
	bytes int
	// loaded holds the open parts and claims at some positions below from.
	loaded []loadedLocks
}

type endedLock struct {
	Lock
	// keys lets a read pass thousands of locks without a look at their rows.
	keys ledger.KeyMask
	seen time.Time
}

type loadedLocks struct {
	at   txlog.Position
	rows []*ledger.Row
	seen time.Time
}

func (p *past) restart(from txlog.Position) { *p = past{from: from} }

func (p *past) add(l Lock) {
	p.ended = append(p.ended, endedLock{l, l.Footprint().WrittenKeys(), time.Now()})
	p.bytes += l.Size()
	for p.bytes > maxPastBytes {
		p.forgetOldest()
	}
}

func (p *past) forgetOldest() {
	p.from = p.ended[0].Until
	p.bytes -= p.ended[0].Size()
	p.ended[0] = endedLock{}
	p.ended = p.ended[1:]
}

func (p *past) expire(age time.Duration) {
	for len(p.ended) > 0 && time.Since(p.ended[0].seen) > age {
		p.forgetOldest()
	}
	if len(p.ended) == 0 {
		p.ended = nil
	}
	p.loaded = slices.DeleteFunc(p.loaded, func(l loadedLocks) bool { return time.Since(l.seen) > age })
}

// Writers returns the locks that were to change some normalized reads at a decided
// position, but for those that are known to have aborted.
func (b *Book) Writers(ctx context.Context, at txlog.Position, reads txlog.ReadSet) (writers []Lock, err error) {
	if !b.MayLock(at) {
		return nil, nil
	}
	reader, remembered := ledger.NewFootprint(reads, nil), false
	writes := func(row *ledger.Row) bool {
		return row.Position <= at && row.IsPart() && row.Footprint().Changes(&reader)
	}
	err = b.Look(ctx, func(l *ledger.Ledger, _ txlog.Position) {
		remembered = at >= b.past.from
		for _, row := range l.Near(&reader) {
			if writes(row) {
				writers = append(writers, Lock{Row: row})
			}
		}
		for i := len(b.past.ended) - 1; i >= 0 && b.past.ended[i].Until > at; i-- {
			if ended := &b.past.ended[i]; ended.keys&reader.ReadKeys() != 0 && writes(ended.Row) {
				writers = append(writers, ended.Lock)
			}
		}
	})
	if err == nil && !remembered {
		writers, err = b.addForgotten(ctx, at, writers, writes)
	}
	return slices.DeleteFunc(writers, func(l Lock) bool { return l.Aborted }), err
}

// MayLock reports false if the group had no lock at a decided position.
func (b *Book) MayLock(at txlog.Position) bool {
	balance := b.log.Status().Ledger
	return balance.Locks > 0 || balance.ChangedAt > at
}

// addForgotten adds the writers at a position that ended too long ago to be remembered,
// and so count as commits.
func (b *Book) addForgotten(ctx context.Context, at txlog.Position, known []Lock, writes func(*ledger.Row) bool) ([]Lock, error) {
	rows, err := b.storedLocks(ctx, at)
	tip := b.log.Status().Decided
	for _, row := range rows {
		if writes(row) && !slices.ContainsFunc(known, func(l Lock) bool { return l.ID() == row.ID() }) {
			known = append(known, Lock{Row: row, Until: tip})
		}
	}
	return known, err
}

func (b *Book) storedLocks(ctx context.Context, at txlog.Position) (rows []*ledger.Row, err error) {
	if rows, kept := b.keptLocks(at); kept {
		return rows, nil
	}
	err = b.pastLoads.Do(ctx, func() (err error) {
		rows, err = b.loadLocks(ctx, at)
		return err
	})
	return rows, err
}

// loadLocks looks first whether the reader before it has loaded the same.
func (b *Book) loadLocks(ctx context.Context, at txlog.Position) ([]*ledger.Row, error) {
	if rows, kept := b.keptLocks(at); kept {
		return rows, nil
	}
	stored, err := b.store.Ledger(ctx, at)
	if err != nil {
		return nil, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.past.loaded) == maxLoaded {
		b.past.loaded = slices.Delete(b.past.loaded, 0, 1)
	}
	b.past.loaded = append(b.past.loaded, loadedLocks{at, stored.Locks(), time.Now()})
	return stored.Locks(), nil
}

func (b *Book) keptLocks(at txlog.Position) ([]*ledger.Row, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := range b.past.loaded {
		if kept := &b.past.loaded[i]; kept.at == at {
			kept.seen = time.Now()
			return kept.rows, true
		}
	}
	return nil, false
}
