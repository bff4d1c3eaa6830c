package group

import (
	"context"
	"errors"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/commit"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// Call is one request and its reply in the making.
type Call struct {
	// From is the sender's site.
	From    string
	Request *wire.Request
	Reply   *wire.Reply
}

// Begin answers a [wire.Begin].
func (g *Group) Begin(ctx context.Context, c Call) error {
	req := c.Request.Begin
	if req.Confirm {
		if err := g.confirmer.Confirm(ctx); err != nil {
			return err
		}
	}
	if err := g.confirmer.AwaitClaimed(ctx, max(req.Min, g.stored.Bounds().Collected)); err != nil {
		return err
	}
	c.Reply.Chain = new(g.driver.Tip())
	c.Reply.Behind = !req.Confirm && g.catcher.Behind()
	return nil
}

// Read answers a [wire.Read].
func (g *Group) Read(ctx context.Context, c Call) error {
	req := c.Request.Read
	if err := data.CheckRead(req); err != nil {
		return err
	}
	if req.Hold {
		g.pins.PinHistory(req, g.stored.Bounds().Collected)
	}
	c.Reply.Behind = req.OrLater && g.catcher.Behind()
	return g.guard.Read(ctx, req, c.Reply)
}

// checkedRead is for the service's own reads, whose keys may come from a request.
func (g *Group) checkedRead(ctx context.Context, req *wire.Read, page *wire.Page) error {
	if err := data.CheckRead(req); err != nil {
		return err
	}
	return g.reader.Read(ctx, req, page)
}

// Check answers a [wire.Check].
func (g *Group) Check(ctx context.Context, c Call) (err error) {
	c.Reply.Verdict, err = g.judge.Check(ctx, c.Request.Check)
	return err
}

// Commit answers a [wire.Commit].
func (g *Group) Commit(ctx context.Context, c Call) error {
	req, origin := c.Request.Commit, c.From
	if err := g.checkCommit(ctx, &req.Tx); err != nil {
		return err
	}
	verdict, err := g.committer.Commit(ctx, req)
	switch {
	case errors.Is(err, replica.ErrNotLeader):
		c.Reply.Lead = new(g.driver.Lead())
		return nil
	case errors.Is(err, commit.ErrHeldUp):
		c.Reply.Waiting = true
		return nil
	case err != nil:
		return err
	case !req.Forwarded:
		origin = g.shared.Peers.Home()
		if verdict.Fate != txlog.Committed {
			g.shared.Counters.Aborts.Add(1)
		}
	}
	c.Reply.Verdict = verdict
	c.Reply.Handover = len(req.Tx.Intent()) > 0 && g.driver.CountCommit(origin)
	return nil
}

// Outcome answers a [wire.Outcome].
func (g *Group) Outcome(ctx context.Context, c Call) (err error) {
	c.Reply.Verdict, err = g.committer.Outcome(ctx, c.Request.Outcome.ID)
	return err
}

// Prepare answers a [wire.Prepare].
func (g *Group) Prepare(ctx context.Context, c Call) error {
	return g.votes.Prepare(ctx, c.Request.Prepare, c.Reply)
}

// Accept answers a [wire.Accept].
func (g *Group) Accept(ctx context.Context, c Call) error {
	return g.votes.Accept(ctx, c.Request.Accept, c.Reply)
}

// Learn takes in a [wire.Learn].
func (g *Group) Learn(_ context.Context, c Call) error {
	g.driver.HearAnnouncement(c.Request.Learn)
	return nil
}

// Fetch answers a [wire.Fetch].
func (g *Group) Fetch(ctx context.Context, c Call) error {
	return g.votes.Fetch(ctx, c.Request.Fetch, c.Reply)
}

// Log answers a [wire.Log].
func (g *Group) Log(ctx context.Context, c Call) (err error) {
	req, status := c.Request.Log, g.driver.Status()
	if req.From == 0 {
		return wire.Errorf(wire.Invalid, "the log starts at position 1")
	}
	// A sick store would hold the asker up for a timeout, and others can send it.
	if err := g.shared.Health.Aside(); err != nil && !g.driver.TailFrom(req.From).Complete {
		return err
	}
	// A read above the horizon, as in any ordinary catch-up, needs no pin.
	if req.From <= status.Horizon {
		g.pins.Extend(req.From - 1)
	}
	c.Reply.Entries, err = g.log.Entries(ctx, req.From, min(max(req.Bytes, 1), data.LogPageBytes))
	return err
}

// Progress answers a [wire.Progress].
func (g *Group) Progress(ctx context.Context, c Call) error {
	req := c.Request.Progress
	standing, err := g.votes.Standing(ctx)
	if err != nil {
		return err
	}
	if req.Want > standing.Floor {
		g.catcher.StartCatchUp(req.Want)
		g.acceptor.RaiseFloorSoon()
	}
	standing.Decided = g.driver.Decided()
	standing.Collected = g.stored.Bounds().Collected
	standing.Leader = g.driver.ActiveLeader()
	c.Reply.Standing = standing
	if req.Chain {
		c.Reply.Chain = new(g.driver.Applied())
	}
	return nil
}

// Collect answers a [wire.Collect].
func (g *Group) Collect(ctx context.Context, c Call) error {
	if err := g.confirmer.Confirm(ctx); err != nil {
		return err
	}
	return g.collector.Collect(ctx, c.Request.Collect, c.Reply)
}
