package txservice

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/catalog"
	"github.com/paxoscp/paxoscp/txservice/internal/group"
	"github.com/paxoscp/paxoscp/txservice/internal/level"
)

// systemGroup is the [level.System], once the groups are ready.
type systemGroup struct {
	opener *group.Opener
	groups *catalog.Catalog[*group.Group, *group.Memo]
}

func (g systemGroup) Tip() txlog.Position {
	tip, _ := g.groups.System().Describe()
	return tip.Decided
}

func (g systemGroup) Confirm(ctx context.Context) error { return g.opener.System().Confirm(ctx) }

func (g systemGroup) Begin() level.Tx { return g.opener.System().Begin() }

// reconcileLevel is the job of the level's worker.
func (s *Service) reconcileLevel() {
	if !s.groups.Ready() {
		return
	}
	if err := s.level.Reconcile(s.scope.LongDeadline()); err != nil {
		s.scope.Warn(s.scope.Logger().WithError(err), "following the cluster's level failed; trying again")
	}
}
