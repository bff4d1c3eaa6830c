package commit

import (
	"context"
	"crypto/sha256"
	"sync"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/locks"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

const (
	// pageBytes bounds one read of the stored log.
	pageBytes = data.LogPageBytes / 4
	// maxStoreReads is how many of a group's transactions read it at once. The others then
	// find its outlines.
	maxStoreReads = 4
)

// Memory is the end of the decided log.
type Memory interface {
	// TailFrom returns the log from a position on, if that is in memory.
	TailFrom(txlog.Position) driver.Tail
}

// Log is the whole decided log.
type Log interface {
	// Entries returns a page of it from a position on, wherever that is.
	Entries(ctx context.Context, from txlog.Position, maxBytes int) ([]txlog.Logged, error)
}

// WriteLocks is the group's write locks, at any decided position.
type WriteLocks interface {
	Writers(context.Context, txlog.Position, txlog.ReadSet) ([]locks.Lock, error)
}

// Judge reads transactions' fates from one group's decided log. It is safe for
// concurrent use.
type Judge struct {
	Group txlog.Group
	// Bookmarks and Outlines may serve other groups too.
	Bookmarks *Bookmarks
	Outlines  *Outlines
	Memory    Memory
	Log       Log
	Claims    data.Claims
	Locks     WriteLocks

	// storeReads is made when it is first needed, which for most groups is never.
	storeReads     work.Semaphore
	makeStoreReads sync.Once
}

// Verdict returns a transaction's fate. If that is open, v is left at what was
// then the tip.
func (j *Judge) Verdict(ctx context.Context, v *txlog.Validator) (txlog.Verdict, error) {
	if err := j.Claims.AwaitClaimed(ctx, v.Through); err != nil {
		return txlog.Verdict{}, err
	}
	if verdict, inMemory := j.fromMemory(v); inMemory {
		return verdict, nil
	}
	key := bookmarkKey{j.Group, sha256.Sum256(codec.Marshal(v.Tx))}
	v.Through = max(v.Through, j.Bookmarks.get(key))
	j.makeStoreReads.Do(func() { j.storeReads = make(work.Semaphore, maxStoreReads) })
	// Where outlines keep stopping a transaction, as a busy row's do, each read takes more.
	for start, suspectBytes := v.Through, 1<<10; ; suspectBytes = min(4*suspectBytes, pageBytes) {
		j.Outlines.pass(j.Group, v)
		if verdict, inMemory := j.fromMemory(v); inMemory {
			return verdict, nil
		}
		var verdict txlog.Verdict
		err := j.storeReads.Do(ctx, func() (err error) {
			verdict, err = j.fromStore(ctx, v, suspectBytes)
			return err
		})
		j.Bookmarks.set(key, v.Through)
		switch {
		case err != nil && ctx.Err() != nil && v.Through > start:
			// This keeps the client here, where the bookmark is.
			return txlog.Verdict{}, wire.Errorf(wire.Overloaded, "still reading the log since the transaction began, now at position %d", v.Through)
		case err != nil || verdict.Fate != txlog.Open:
			return verdict, err
		}
	}
}

// fromStore shows v the next piece of the stored log, unless others have just outlined that.
// The piece is of suspectBytes if an outline has stopped v there.
func (j *Judge) fromStore(ctx context.Context, v *txlog.Validator, suspectBytes int) (verdict txlog.Verdict, err error) {
	from, maxBytes := v.Through, pageBytes
	switch suspect := j.Outlines.pass(j.Group, v); {
	case suspect:
		maxBytes = suspectBytes
	case v.Through > from:
		return verdict, nil
	}
	entries, err := j.Log.Entries(ctx, v.Through+1, maxBytes)
	for i := 0; i < len(entries) && err == nil && verdict.Fate == txlog.Open; i++ {
		record := entries[i].At(v.Through + 1)
		j.Outlines.add(j.Group, record)
		verdict = v.See(record)
	}
	return verdict, err
}

// fromMemory gives the verdict if all the log that v has yet to see is in memory.
func (j *Judge) fromMemory(v *txlog.Validator) (verdict txlog.Verdict, inMemory bool) {
	tail := j.Memory.TailFrom(v.Through + 1)
	for _, e := range tail.Entries {
		if verdict := v.See(e.Record); verdict.Fate != txlog.Open {
			return verdict, true
		}
	}
	return txlog.Verdict{}, tail.Complete
}

// Check tells a transaction that wrote nothing whether its reads still hold. The
// verdict is open if they do.
func (j *Judge) Check(ctx context.Context, req *wire.Check) (txlog.Verdict, error) {
	tx := &txlog.Tx{ID: txlog.ID{Begin: req.At}, Reads: req.Reads}
	if err := tx.Check(); err != nil {
		return txlog.Verdict{}, wire.Errorf(wire.Invalid, "%v", err)
	}
	if err := j.Claims.AwaitClaimed(ctx, req.Through); err != nil {
		return txlog.Verdict{}, err
	}
	v := txlog.NewValidator(tx)
	verdict, err := j.Verdict(ctx, &v)
	if err != nil || verdict.Fate != txlog.Open && verdict.Position <= req.Through {
		return verdict, err
	}
	// The holder of a write lock may have committed, and told its client so.
	writers, err := j.Locks.Writers(ctx, req.Through, req.Reads)
	if len(writers) > 0 {
		return txlog.Verdict{Fate: txlog.Conflicted, Position: writers[0].Position}, err
	}
	return txlog.Verdict{}, err
}

// FindResolve searches the decided log from a position on for a part's resolve, and returns
// it with its position. If there is none, it returns nil and where to search next.
func (j *Judge) FindResolve(ctx context.Context, part txlog.ID, from txlog.Position) (*txlog.Resolve, txlog.Position, error) {
	for {
		entries, err := j.Log.Entries(ctx, from, pageBytes)
		if err != nil || len(entries) == 0 {
			return nil, from, err
		}
		for _, logged := range entries {
			for _, tx := range logged.At(from).Entry.Txs {
				if tx.Resolve != nil && tx.Resolve.Part == part {
					return tx.Resolve, from, nil
				}
			}
			from++
		}
	}
}
