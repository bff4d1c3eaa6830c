package txservice

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/codec"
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

// storedEntry reads an entry that the store must have.
func (g *group) storedEntry(ctx context.Context, p txlog.Position) (txlog.Logged, error) {
	entries, err := g.storedEntries(ctx, p, p, 1)
	if err != nil {
		return txlog.Logged{}, err
	}
	return entries[0], nil
}

// storedEntries reads at least one entry. That the first is missing is damage,
// unless it has been collected.
func (g *group) storedEntries(ctx context.Context, first, last txlog.Position, maxBytes int) ([]txlog.Logged, error) {
	stored, err := g.svc.store.Entries(ctx, store.Group(g.name), store.Position(first), store.Position(last), maxBytes)
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	if len(stored) == 0 {
		return nil, damagef("the log of group %q lacks position %d", string(g.name), first)
	}
	entries := make([]txlog.Logged, len(stored))
	for i, b := range stored {
		if err := codec.Unmarshal(b, &entries[i]); err != nil {
			return nil, damagef("position %d of group %q cannot be decoded", first+txlog.Position(i), string(g.name))
		}
	}
	return entries, nil
}

func (g *group) serveLog(ctx context.Context, req *wire.Log, reply *wire.Reply) (err error) {
	if req.From == 0 {
		return wire.Errorf(wire.Invalid, "the log starts at position 1")
	}
	// A sick store would hold the asker up for a timeout, and others can send it.
	if err := g.svc.health.Aside(); err != nil && req.From <= g.chain().Position && len(g.recentEntries(req.From, 1)) == 0 {
		return err
	}
	g.extendPins(req.From - 1)
	reply.Entries, err = g.entries(ctx, req.From, min(max(req.Bytes, 1), logPageBytes))
	return err
}
