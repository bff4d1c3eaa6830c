package txservice

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/group"
)

// A read creates no group. One that the system group does not list is empty, at
// position 0. That is as strict as the list: a group is entered before anything can be
// chosen in it, so if a confirmed list lacks it, no commit in it had ended before.

func (s *Service) begin(ctx context.Context, c group.Call) error {
	req, name := c.Request.Begin, c.Request.Group
	if req.Genesis && name != txlog.System {
		members, err := s.opener.System().FirstMembers(ctx, name, true)
		c.Reply.Chain = new(txlog.Genesis(name, members))
		return err
	}
	if req.Peek && req.Min == 0 {
		if unlisted, err := s.unlisted(ctx, name, req.Confirm); unlisted || err != nil {
			c.Reply.Chain = new(txlog.Chain)
			c.Reply.Behind = !req.Confirm && s.groups.System().Behind()
			return err
		}
	}
	return s.groups.Use(ctx, name, !req.Peek, func(g *group.Group) error { return g.Begin(ctx, c) })
}

func (s *Service) read(ctx context.Context, c group.Call) error {
	req, name := c.Request.Read, c.Request.Group
	if req.At == 0 {
		unlisted, err := s.unlisted(ctx, name, false)
		if err != nil {
			return err
		}
		if unlisted {
			c.Reply.Behind = req.OrLater && s.groups.System().Behind()
			return data.CheckRead(req)
		}
	}
	return s.groups.Use(ctx, name, false, func(g *group.Group) error { return g.Read(ctx, c) })
}

func (s *Service) check(ctx context.Context, c group.Call) error {
	req, name := c.Request.Check, c.Request.Group
	if req.At == 0 && req.Through == 0 {
		if unlisted, err := s.unlisted(ctx, name, false); unlisted || err != nil {
			return err
		}
	}
	return s.groups.Use(ctx, name, false, func(g *group.Group) error { return g.Check(ctx, c) })
}

// unlisted reports whether a group is yet to be entered, as far as the site knows, or
// with confirm set as far as anyone did before the call.
func (s *Service) unlisted(ctx context.Context, name txlog.Group, confirm bool) (bool, error) {
	if s.groups.Knows(name) {
		return false, nil
	}
	rows := s.opener.System()
	if confirm {
		if err := rows.Confirm(ctx); err != nil {
			return false, err
		}
	}
	listed, err := rows.Lists(ctx, name)
	return !listed && err == nil, err
}
