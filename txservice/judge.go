package txservice

import (
	"context"
	"crypto/sha256"
	"sync"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// judge reads a transaction's fate from the decided log. If that is Open, w is
// left at what was then the tip.
func (g *group) judge(ctx context.Context, w *txlog.Validator) (txlog.Verdict, error) {
	if err := g.reach(ctx, w.Through); err != nil {
		return txlog.Verdict{}, err
	}
	if verdict, inMemory := g.judgeRecent(w); inMemory {
		return verdict, nil
	}
	key := bookmarkKey{g.name, sha256.Sum256(codec.Marshal(w.Tx))}
	w.Through = max(w.Through, g.svc.bookmarks.get(key))
	for start := w.Through; ; {
		if verdict, inMemory := g.judgeRecent(w); inMemory {
			return verdict, nil
		}
		entries, err := g.entries(ctx, w.Through+1, logPageBytes/4)
		if err != nil && ctx.Err() != nil && w.Through > start {
			// This keeps the client here, where the bookmark is.
			return txlog.Verdict{}, wire.Errorf(wire.Overloaded, "still reading the log since the transaction began, now at position %d", w.Through)
		}
		if err != nil {
			return txlog.Verdict{}, err
		}
		verdict := txlog.Verdict{}
		for i := 0; i < len(entries) && verdict.Fate == txlog.Open; i++ {
			verdict = w.See(entries[i].At(w.Through + 1))
		}
		g.svc.bookmarks.set(key, w.Through)
		if verdict.Fate != txlog.Open {
			return verdict, nil
		}
	}
}

// judgeRecent is judge, if all the log that w has yet to see is in memory.
func (g *group) judgeRecent(w *txlog.Validator) (verdict txlog.Verdict, inMemory bool) {
	g.mu.Lock()
	links, inMemory := g.linksFrom(w.Through + 1)
	g.mu.Unlock()
	for _, l := range links {
		if verdict := w.See(l.Record); verdict.Fate != txlog.Open {
			return verdict, true
		}
	}
	return txlog.Verdict{}, inMemory
}

// check tells a transaction that wrote nothing whether its reads still hold.
func (g *group) check(ctx context.Context, req *wire.Check, reply *wire.Reply) error {
	tx := &txlog.Tx{ID: txlog.ID{Begin: req.At}, Reads: req.Reads}
	if err := tx.Check(); err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	if err := g.reach(ctx, req.Through); err != nil {
		return err
	}
	w := txlog.NewValidator(tx)
	verdict, err := g.judge(ctx, &w)
	if verdict.Position <= req.Through {
		reply.Verdict = verdict
	}
	return err
}

// maxBookmarks bounds the transactions whose place in the log is remembered.
const maxBookmarks = 4096

// bookmarks remembers how far the stored log has left old transactions open, so
// that a request which is repeated goes on where the last ran out of time.
type bookmarks struct {
	mu sync.Mutex
	// When newer is half full it replaces older, which forgets the least recent.
	newer, older map[bookmarkKey]txlog.Position
}

// bookmarkKey covers the whole transaction, since a question about an outcome has
// its id and not its reads.
type bookmarkKey struct {
	group txlog.Group
	tx    txlog.Hash
}

func (b *bookmarks) get(key bookmarkKey) txlog.Position {
	b.mu.Lock()
	defer b.mu.Unlock()
	return max(b.newer[key], b.older[key])
}

func (b *bookmarks) set(key bookmarkKey, through txlog.Position) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.newer == nil || len(b.newer) >= maxBookmarks/2 {
		b.older, b.newer = b.newer, map[bookmarkKey]txlog.Position{}
	}
	b.newer[key] = max(b.newer[key], through)
}
