package txservice

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/group"
)

// Whether users see a group is for its own log to say. Asking a majority about each would
// open them all, so the system group notes every group that a drop was ever begun in. Any
// other group that has had data still has, and any site that has seen the data can say so.

// confirmsAtOnce bounds the groups that one listing has a majority asked about at once.
const confirmsAtOnce = 64

// commit notes a drop in the system group, before that can be chosen in its own.
func (s *Service) commit(ctx context.Context, c group.Call) error {
	name := c.Request.Group
	if c.Request.Commit.Tx.Drop && name != txlog.System {
		if err := s.level.Require(ctx, wire.LockLevel, "dropping a group"); err != nil {
			return err
		}
		if err := s.opener.System().NoteDrop(ctx, name); err != nil {
			return err
		}
	}
	return s.groups.Use(ctx, name, true, func(g *group.Group) error { return g.Commit(ctx, c) })
}

func (s *Service) listGroups(ctx context.Context, c group.Call) (err error) {
	req, rows := c.Request.Groups, s.opener.System()
	if req.Confirm || req.Exact {
		if err := rows.Confirm(ctx); err != nil {
			return err
		}
	}
	names, err := rows.GroupNames(ctx, req.From)
	if err != nil {
		return err
	}
	if req.From == txlog.System {
		names = append([]txlog.Group{txlog.System}, names...)
	}
	if req.Limit > 0 {
		names = names[:min(req.Limit, len(names))]
	}
	noted, err := rows.NotedDrops(ctx, names)
	if err != nil {
		return err
	}
	tips := make([]wire.GroupTip, len(names))
	var doubtful []int
	for i, name := range names {
		var known bool
		if tips[i], known = s.groups.Describe(name); !known {
			tips[i].Vacant = noted[name]
		}
		if !known || tips[i].Vacant || noted[name] {
			doubtful = append(doubtful, i)
		}
	}
	if req.Exact {
		tips, err = s.settleDoubts(ctx, tips, doubtful, noted)
	}
	c.Reply.Groups = tips
	return err
}

// settleDoubts makes some of a page's tips exact. It ends the page early rather than run
// out of time, and fails only if that would leave nothing.
func (s *Service) settleDoubts(ctx context.Context, tips []wire.GroupTip, doubtful []int, noted map[txlog.Group]bool) ([]wire.GroupTip, error) {
	var confirms errgroup.Group
	confirms.SetLimit(confirmsAtOnce)
	start, settled := time.Now(), make([]bool, len(doubtful))
	for n, i := range doubtful {
		if time.Since(start) > s.scope.Timeout()/4 {
			break
		}
		name := tips[i].Group
		confirms.Go(func() error {
			return s.groups.Use(ctx, name, false, func(g *group.Group) error {
				if tip := g.Tip(); noted[name] || !tip.Exists() {
					if err := g.ConfirmExistence(ctx); err != nil {
						return err
					}
				}
				tips[i], _ = g.Describe()
				settled[n] = true
				return nil
			})
		})
	}
	err := confirms.Wait()
	if n := slices.Index(settled, false); n >= 0 {
		tips = tips[:doubtful[n]]
	}
	if len(tips) == 0 {
		return nil, err
	}
	return tips, nil
}
