package txservice

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/group"
)

// watch creates no group. Each poll looks its group up anew, so it finds one that has
// been created since the last.
func (s *Service) watch(ctx context.Context, c group.Call) error {
	if err := s.level.Require(ctx, wire.LockLevel, "a watch"); err != nil {
		return err
	}
	return s.opener.Watch(ctx, c, s.groups.System(), func(answer func(*group.Group) error) error {
		return s.groups.Use(ctx, c.Request.Group, false, answer)
	})
}
