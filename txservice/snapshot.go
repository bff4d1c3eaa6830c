package txservice

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// copier is what a group's tries at a snapshot have learned of the site's store.
type copier struct {
	pace pacer
	// failed repeats the write at which the last try ended, if it ended at one.
	failed func() error
}

// must runs a write of the copy, and keeps it if it fails.
func (c *copier) must(write func() error) error {
	if err := write(); err != nil {
		c.failed = write
		return err
	}
	c.failed = nil
	return nil
}

// readyToCopy fails while the site's own store would stall a copy. Each try
// puts off its source's collection, and must not do so for nothing.
func (g *group) readyToCopy() error {
	if err := g.svc.health.Aside(); err != nil || g.copier.failed == nil {
		return err
	}
	return g.copier.must(g.copier.failed)
}

// pullSnapshot copies a group from a site that has collected the log this one
// needs. It is a scan at one position, written here at that position.
//
// Nothing is deleted first: once the copy is whole its position becomes the
// base, below which reads do not look. That also hides whatever a slow applier
// still writes there. Until then the copied cells lie above every readable
// position, and are true of their own, so an abandoned copy does no harm.
func (g *group) pullSnapshot(source *offer) error {
	s, start := g.svc, time.Now()
	b, err := g.loadBounds(s.quick.context())
	if err != nil {
		return err
	}
	chain, from := source.applied, &txlog.Cell{}
	if c := b.Copying; c != nil && c.Position >= source.standing.Collected && c.Position > g.chain().Position {
		chain, *from = *c, b.Copied
	}
	if chain.Position <= g.chain().Position {
		return nil
	}
	log := g.logger()
	log.Infof("copying a snapshot at position %d from site %s", chain.Position, source.from.Site)

	cells := 0
	for next := g.askPage(source.from, chain.Position, *from); from != nil; {
		r := <-next
		if r.Reply == nil {
			return r.Err
		}
		if from = r.Reply.Page.Next; from != nil && r.Err == nil {
			next = g.askPage(source.from, chain.Position, *from)
		}
		if err := g.storePage(source.from, chain, r.Reply.Page); err != nil {
			return err
		}
		if from != nil && r.Err != nil {
			return r.Err
		}
		cells += len(r.Reply.Page.Cells)
	}
	if err := g.copier.must(func() error { return g.install(chain) }); err != nil {
		return err
	}
	log.Infof("installed the snapshot: %d cells in %v", cells, time.Since(start).Round(time.Millisecond))
	return nil
}

func (g *group) askPage(from peers.Service, at txlog.Position, first txlog.Cell) <-chan peers.Result {
	result := make(chan peers.Result, 1)
	go func() {
		reply, err := g.svc.fetchPage(from, &wire.Request{Group: g.name, Read: &wire.Read{At: at, From: first, Hold: true}})
		result <- peers.Result{From: from, Reply: reply, Err: err}
	}()
	return result
}

// storePage writes a page, and then where to go on from after an interruption:
// the next page, or the part of this one that the store did not take.
func (g *group) storePage(source peers.Service, chain txlog.Chain, page wire.Page) error {
	s, pinnedAt := g.svc, time.Now()
	versions := make([]store.Version, len(page.Cells))
	for i, c := range page.Cells {
		versions[i] = store.Version{Position: store.Position(chain.Position), Key: c.Key, Attr: c.Attr, Value: c.Value}
	}
	done, err := s.inPieces(&g.copier.pace, 0, len(versions), func(ctx context.Context, from, to int) error {
		err := s.store.Write(ctx, store.Group(g.name), versions[from:to])
		if err == nil && time.Since(pinnedAt) > pinTimeouts*s.timeout/3 {
			pinnedAt = time.Now()
			g.renewPinAt(source, chain.Position)
		}
		return err
	})
	if err != nil {
		refused := versions[done]
		refused.Value = bytes.Clone(refused.Value) // or it would keep the whole page in memory
		g.copier.failed = func() error {
			if err := s.store.Write(s.patient.context(), store.Group(g.name), []store.Version{refused}); err != nil {
				return fmt.Errorf("store: %w", err)
			}
			return g.recordCopied(chain, txlog.Cell{Key: refused.Key, Attr: refused.Attr})
		}
		return fmt.Errorf("store: %w", err)
	}
	if next := page.Next; next != nil {
		return g.copier.must(func() error { return g.recordCopied(chain, *next) })
	}
	return nil
}

func (g *group) recordCopied(chain txlog.Chain, next txlog.Cell) error {
	_, err := g.changeBounds(g.svc.patient.context(), func(b *bounds) { b.Copying, b.Copied = &chain, next })
	return err
}

// install makes a whole copy the group's state at this site.
func (g *group) install(chain txlog.Chain) error {
	b, err := g.changeBounds(g.svc.quick.context(), func(b *bounds) {
		b.Copying, b.Copied = nil, txlog.Cell{}
		// If the site has collected this far, it got here by other means.
		if b.Collected < chain.Position {
			b.Base, b.Collected, b.Writes, b.Rows = chain.Position, chain.Position, chain.Writes, 0
		}
	})
	if err != nil || b.Base != chain.Position {
		return err
	}
	g.mu.Lock()
	g.jump(chain)
	g.mu.Unlock()
	g.acceptor.flush()
	mark.Snapshot.Hit()
	g.svc.counters.snapshots.Add(1)
	return nil
}
