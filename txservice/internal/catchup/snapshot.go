package catchup

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/collect"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// copier copies snapshots of one group, and remembers what its tries have learned
// of the site's store.
type copier struct {
	shared *Shared
	group  txlog.Group
	log    Learner
	bounds BoundsRecord
	floor  Floor

	pace work.Pacer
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

// ready fails while the site's own store would stall a copy. Each try
// puts off its source's collection, and must not do so for nothing.
func (c *copier) ready() error {
	if err := c.shared.Sick(); err != nil || c.failed == nil {
		return err
	}
	return c.must(c.failed)
}

// copy copies a group from a site that has collected the log this one
// needs. It is a scan at one position, written here at that position.
//
// Nothing is deleted first: once the copy is whole its position becomes the
// base, below which reads do not look. That also hides whatever a slow applier
// still writes there. Until then the copied cells lie above every readable
// position, and are true of their own, so an abandoned copy does no harm.
func (c *copier) copy(source *offer) error {
	scope, start := c.shared.Scope, time.Now()
	b, err := c.bounds.LoadBounds(scope.ShortDeadline())
	if err != nil {
		return err
	}
	chain, from := source.applied, &txlog.Cell{}
	if begun := b.Copying; begun != nil && begun.Position >= source.standing.Collected && begun.Position > c.log.Tip().Position {
		chain, *from = *begun, b.Copied
	}
	if chain.Position <= c.log.Tip().Position {
		return nil
	}
	log := scope.GroupLogger(c.group)
	log.Infof("copying a snapshot at position %d from site %s", chain.Position, source.from.Site)

	if err := c.copyLedger(source.from, chain); err != nil {
		return err
	}
	cells := 0
	for next := c.askPage(source.from, chain.Position, *from); from != nil; {
		r := <-next
		if r.Reply == nil {
			return r.Err
		}
		from = r.Reply.Page.Next
		if from != nil && r.Err == nil {
			next = c.askPage(source.from, chain.Position, *from)
		}
		if err := c.storePage(source.from, chain, r.Reply.Page); err != nil {
			return err
		}
		if from != nil && r.Err != nil {
			return r.Err
		}
		cells += len(r.Reply.Page.Cells)
	}
	if err := c.must(func() error { return c.install(chain) }); err != nil {
		return err
	}
	log.Infof("installed the snapshot: %d cells in %v", cells, time.Since(start).Round(time.Millisecond))
	return nil
}

// copyLedger comes first in each try, and keeps no place, since a ledger is bounded.
func (c *copier) copyLedger(source peers.Service, chain txlog.Chain) error {
	if chain.Ledger.Filled() == 0 {
		return nil
	}
	s := c.shared
	for from := (&txlog.Cell{}); from != nil; {
		read := &wire.Read{At: chain.Position, From: *from, Hold: true, Ledger: true}
		reply, err := s.sources.fetchPage(source, &wire.Request{Group: c.group, Read: read})
		if reply == nil {
			return err
		}
		versions := versionsOf(reply.Page, chain.Position)
		_, err = c.pace.InPieces(s.Scope, 0, len(versions), func(ctx context.Context, from, to int) error {
			return s.Store.Write(ctx, store.Group(c.group).Ledger(), versions[from:to])
		})
		if err != nil {
			return fmt.Errorf("store: %w", err)
		}
		from = reply.Page.Next
	}
	mark.LedgerSnapshot.Hit()
	return nil
}

func versionsOf(page wire.Page, at txlog.Position) []store.Version {
	versions := make([]store.Version, len(page.Cells))
	for i, cell := range page.Cells {
		versions[i] = store.Version{Position: store.Position(at), Key: cell.Key, Attr: cell.Attr, Value: cell.Value}
	}
	return versions
}

func (c *copier) askPage(from peers.Service, at txlog.Position, first txlog.Cell) <-chan peers.Result {
	result := make(chan peers.Result, 1)
	go func() {
		reply, err := c.shared.sources.fetchPage(from, &wire.Request{Group: c.group, Read: &wire.Read{At: at, From: first, Hold: true, Locked: wire.PastLocks}})
		result <- peers.Result{From: from, Reply: reply, Err: err}
	}()
	return result
}

// storePage writes a page, and then where to go on from after an interruption:
// the next page, or the part of this one that the store did not take.
func (c *copier) storePage(source peers.Service, chain txlog.Chain, page wire.Page) error {
	s, pinnedAt := c.shared, time.Now()
	versions := versionsOf(page, chain.Position)
	done, err := c.pace.InPieces(s.Scope, 0, len(versions), func(ctx context.Context, from, to int) error {
		err := s.Store.Write(ctx, store.Group(c.group), versions[from:to])
		if err == nil && time.Since(pinnedAt) > collect.PinRenewalTimeouts*s.Scope.Timeout() {
			pinnedAt = time.Now()
			collect.RenewPin(s.Scope, s.Peers, source, c.group, chain.Position)
		}
		return err
	})
	if err != nil {
		refused := versions[done]
		refused.Value = bytes.Clone(refused.Value) // or it would keep the whole page in memory
		c.failed = func() error {
			if err := s.Store.Write(s.Scope.LongDeadline(), store.Group(c.group), []store.Version{refused}); err != nil {
				return fmt.Errorf("store: %w", err)
			}
			return c.recordCopied(chain, txlog.Cell{Key: refused.Key, Attr: refused.Attr})
		}
		return fmt.Errorf("store: %w", err)
	}
	if next := page.Next; next != nil {
		return c.must(func() error { return c.recordCopied(chain, *next) })
	}
	return nil
}

func (c *copier) recordCopied(chain txlog.Chain, next txlog.Cell) error {
	_, err := c.bounds.ChangeBounds(c.shared.Scope.LongDeadline(), func(b *data.Bounds) { b.Copying, b.Copied = &chain, next })
	return err
}

// install makes a whole copy the group's state at this site.
func (c *copier) install(chain txlog.Chain) error {
	b, err := c.bounds.ChangeBounds(c.shared.Scope.ShortDeadline(), func(b *data.Bounds) {
		b.Copying, b.Copied = nil, txlog.Cell{}
		// If the site has collected this far, it got here by other means.
		if b.Collected < chain.Position {
			b.Base, b.Collected = chain.Position, chain.Position
			b.Writes = chain.Writes + chain.Churn
			b.Rows = 0
			b.AddDrops(chain.DroppedAt)
		}
	})
	if err != nil || b.Base != chain.Position {
		return err
	}
	c.log.SkipTo(chain)
	c.floor.RaiseFloorSoon()
	mark.Snapshot.Hit()
	c.shared.Counters.Snapshots.Add(1)
	return nil
}
