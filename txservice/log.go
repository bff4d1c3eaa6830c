package txservice

import (
	"context"
	"errors"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// logPageBytes bounds one read of the log.
const logPageBytes = 1 << 20

// recentEntries returns entries from p on, if they are in memory: the first,
// and more while they fit maxBytes.
func (g *group) recentEntries(p txlog.Position, maxBytes int) []txlog.Logged {
	g.mu.Lock()
	links, _ := g.linksFrom(p)
	g.mu.Unlock()
	var entries []txlog.Logged
	for _, l := range links {
		if maxBytes -= len(l.Value.Bytes) + 64; maxBytes < 0 && len(entries) > 0 {
			break
		}
		entries = append(entries, l.Logged)
	}
	return entries
}

// entries returns decided entries from p on: at least one, unless p is beyond
// the tip.
func (g *group) entries(ctx context.Context, p txlog.Position, maxBytes int) ([]txlog.Logged, error) {
	if p > g.chain().Position {
		return nil, nil
	}
	if entries := g.recentEntries(p, maxBytes); len(entries) > 0 {
		return entries, nil
	}
	var entries []txlog.Logged
	err := g.lookTwice(ctx, func(b *bounds) (err error) {
		entries, err = g.storedEntries(ctx, p, g.appliedChain().Position, maxBytes)
		if errors.Is(err, store.ErrDamaged) && p <= b.Collected {
			return g.tooOld(p - 1)
		}
		return err
	})
	return entries, err
}

func (g *group) serveLog(ctx context.Context, req *wire.Log, reply *wire.Reply) (err error) {
	if req.From == 0 {
		return wire.Errorf(wire.Invalid, "the log starts at position 1")
	}
	// A site that has just taken a snapshot needs the log that follows it.
	g.hold(false)
	reply.Entries, err = g.entries(ctx, req.From, min(max(req.Bytes, 1), logPageBytes))
	return err
}

// judge reads a transaction's fate from the decided log. If that is Open, w is
// left at what was then the tip.
func (g *group) judge(ctx context.Context, w *txlog.Watch) (txlog.Verdict, error) {
	if err := g.reach(ctx, w.Through); err != nil {
		return txlog.Verdict{}, err
	}
	for {
		g.mu.Lock()
		links, inMemory := g.linksFrom(w.Through + 1)
		g.mu.Unlock()
		for _, l := range links {
			if verdict := w.See(l.Record); verdict.Fate != txlog.Open {
				return verdict, nil
			}
		}
		if inMemory {
			return txlog.Verdict{}, nil
		}
		entries, err := g.entries(ctx, w.Through+1, logPageBytes/4)
		if err != nil {
			return txlog.Verdict{}, err
		}
		for _, e := range entries {
			if verdict := w.See(e.At(w.Through + 1)); verdict.Fate != txlog.Open {
				return verdict, nil
			}
		}
	}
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
	w := txlog.NewWatch(tx)
	verdict, err := g.judge(ctx, &w)
	if verdict.Position <= req.Through {
		reply.Verdict = verdict
	}
	return err
}
