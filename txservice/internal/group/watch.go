package group

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/feed"
	"github.com/paxoscp/paxoscp/txservice/internal/system"
)

// Watch answers a watch of a group, which use lends out if it exists. Until then the
// poll waits for its row in the system group.
func (o *Opener) Watch(ctx context.Context, c Call, systemGroup *Group, use func(func(*Group) error) error) error {
	name, req := c.Request.Group, c.Request.Watch
	if err := feed.Check(name, req); err != nil {
		return err
	}
	patience, cancel := o.shared.feed.Patience(ctx)
	defer cancel()
	listed, exists := systemGroup.driver.Tip(), false
	err := use(func(g *Group) error {
		exists = true
		return g.feed.Answer(ctx, patience, req, c.Reply)
	})
	if exists || wire.CodeOf(err) != wire.Invalid {
		return err
	}
	if err := o.shared.feed.AnswerAbsent(name, req, c.Reply); err != nil || req.After == nil {
		return err
	}
	systemGroup.feed.AwaitWrite(patience, system.RowOfGroup(name), listed)
	return nil
}

// watched is a group as its feed sees it.
type watched struct{ g *Group }

func (w watched) Tip() txlog.Chain                      { return w.g.driver.Tip() }
func (w watched) TailFrom(p txlog.Position) driver.Tail { return w.g.driver.TailFrom(p) }
func (w watched) Collected() txlog.Position             { return w.g.stored.Bounds().Collected }
func (w watched) Confirm(ctx context.Context) error     { return w.g.confirmer.Confirm(ctx) }
func (w watched) Behind() bool                          { return w.g.catcher.Behind() }

func (w watched) AwaitDecidedUnless(ctx context.Context, p txlog.Position, stop <-chan struct{}) (bool, error) {
	return w.g.driver.AwaitDecidedUnless(ctx, p, stop)
}

func (w watched) AwaitClaimed(ctx context.Context, p txlog.Position) error {
	return w.g.confirmer.AwaitClaimed(ctx, p)
}

// Entries lets a watcher that has just scanned keep the scan's pin while it catches up,
// as a site may that has copied a snapshot. No other watcher has a pin.
func (w watched) Entries(ctx context.Context, from txlog.Position, maxBytes int) ([]txlog.Logged, error) {
	if from <= w.g.driver.Status().Horizon {
		w.g.pins.Extend(from - 1)
	}
	return w.g.log.Entries(ctx, from, maxBytes)
}

func (w watched) WriteLocked(ctx context.Context, span txlog.Range, at txlog.Position) (bool, error) {
	writers, err := w.g.book.Writers(ctx, at, txlog.ReadSet{Ranges: []txlog.Range{span}})
	return len(writers) > 0, err
}
