package txservice

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/group"
)

// watch creates no group. Each poll looks its group up anew, so it finds one that has
// been created since the last.
func (s *Service) watch(ctx context.Context, c group.Call) error {
	if err := s.level.Require(ctx, wire.LockLevel, "a watch"); err != nil {
		return err
	}
	system, _ := s.groups.Find(txlog.System)
	return s.opener.Watch(ctx, c, system, func() (*group.Group, bool, error) {
		g, err := s.groups.Get(ctx, c.Request.Group, false)
		if err != nil && wire.CodeOf(err) == wire.Invalid {
			return nil, false, nil
		}
		return g, err == nil, err
	})
}
