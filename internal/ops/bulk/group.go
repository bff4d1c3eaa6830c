package bulk

import (
	"context"
	"sync"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// everything is the read set of a whole group.
var everything = txlog.ReadSet{Ranges: []txlog.Range{{}}}

// GroupAt is one group of a [Moment].
type GroupAt struct {
	Name    txlog.Group
	cluster *Cluster

	// mu is for the renewer. Whoever searches for the moment or reads it works on a group
	// from one goroutine at a time.
	mu sync.Mutex
	// position is decided, and only ever rises. The next four are as of there.
	position txlog.Position
	exists   bool
	dropped  bool
	locks    int
	hadLocks bool
	// holder puts off collection, while held is set. Other services may have collected
	// the position by now, those of the client's own site included.
	holder peers.Service
	held   bool
}

// Position is where the group is read. No write is locked there.
func (g *GroupAt) Position() txlog.Position { return g.position }

// Cells fetches the first page, and returns a stream that can be read once, in order of
// key and attribute. Each page renews the hold, which ends with the stream.
func (g *GroupAt) Cells(ctx context.Context) (Cells, error) {
	if !g.exists {
		return Stream(func(func(wire.Cell) bool) error { return nil }), nil
	}
	page, err := g.read(ctx, wire.Read{At: g.position})
	if err != nil {
		return nil, err
	}
	return Stream(func(emit func(wire.Cell) bool) error {
		defer g.setHeld(false)
		for {
			for _, cell := range page.Cells {
				if !emit(cell) {
					return nil
				}
			}
			if page.Next == nil {
				return nil
			}
			if page, err = g.read(ctx, wire.Read{At: g.position, From: *page.Next}); err != nil {
				return err
			}
		}
	}), nil
}

// confirm moves on to a position that includes every commit from before the call.
func (g *GroupAt) confirm(ctx context.Context) (*txlog.Chain, error) {
	reply, err := g.cluster.ask(ctx, &wire.Request{Group: g.Name, Begin: &wire.Begin{Min: g.position, Confirm: true, Peek: true}})
	if err != nil {
		return nil, err
	}
	if reply.Chain.Exists() && !g.held {
		// Collection may have passed the position already, so the hold picks its own.
		page, err := g.read(ctx, wire.Read{At: reply.Chain.Position, OrLater: true, Attrs: []string{""}})
		if err == nil && page.At > reply.Chain.Position {
			reply, err = g.cluster.ask(ctx, &wire.Request{Group: g.Name, Begin: &wire.Begin{Min: page.At}})
		}
		if err != nil {
			return nil, err
		}
		defer g.setHeld(true)
	}
	g.moveTo(reply.Chain)
	return reply.Chain, nil
}

func (g *GroupAt) moveTo(chain *txlog.Chain) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if chain.Position >= g.position {
		g.position = chain.Position
		g.exists = chain.Exists()
		g.dropped = chain.DroppedAt != 0 && !g.exists
		g.locks = chain.Ledger.Locks
		g.hadLocks = chain.Ledger.ChangedAt != 0
	}
}

// stillSince reports whether nothing was written after a position and up to the group's,
// and no write is locked there. If the log cannot tell any more, the answer is no.
func (g *GroupAt) stillSince(ctx context.Context, since, written txlog.Position) (bool, error) {
	if written <= since && g.locks == 0 {
		return true, nil
	}
	reply, err := g.cluster.ask(ctx, &wire.Request{Group: g.Name, Check: &wire.Check{Reads: everything, At: since, Through: g.position}})
	if wire.CodeOf(err) == wire.TooOld {
		return false, nil
	}
	return err == nil && reply.Verdict.Fate == txlog.Open, err
}

func (g *GroupAt) setHeld(held bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.held = held
}

func (g *GroupAt) renewHold(ctx context.Context) {
	g.mu.Lock()
	held, at := g.held, g.position
	g.mu.Unlock()
	if held {
		// If the hold is lost, reading the group says so.
		_, _ = g.send(ctx, g.holding(wire.Read{At: at, Attrs: []string{""}}))
	}
}

// holding makes a read renew the hold. It passes locks, since the search sees to those.
func (g *GroupAt) holding(read wire.Read) *wire.Request {
	read.Hold = true
	read.Locked = wire.PastLocks
	return &wire.Request{Group: g.Name, Read: &read}
}

func (g *GroupAt) read(ctx context.Context, read wire.Read) (wire.Page, error) {
	reply, err := g.cluster.retry(ctx, g.send, g.holding(read))
	if err != nil {
		return wire.Page{}, err
	}
	return reply.Page, nil
}

// send keeps a copy with its holder.
func (g *GroupAt) send(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
	g.mu.Lock()
	holder := g.holder
	g.mu.Unlock()
	result := g.cluster.router.DoVia(ctx, holder, req)
	switch {
	case result.Err == nil:
		g.mu.Lock()
		defer g.mu.Unlock()
		g.holder = result.From
	case wire.CodeOf(result.Err) == wire.TooOld && result.From != holder && holder != peers.Service{}:
		// A sick holder is better than none.
		if reply, err := g.cluster.peers.Call(ctx, holder, req); err == nil {
			return reply, nil
		}
	}
	return result.Reply, result.Err
}
