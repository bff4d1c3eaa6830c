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
	g.extendPins(req.From - 1)
	reply.Entries, err = g.entries(ctx, req.From, min(max(req.Bytes, 1), logPageBytes))
	return err
}
