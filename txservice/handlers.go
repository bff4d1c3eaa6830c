package txservice

import (
	"context"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/group"
	"github.com/paxoscp/paxoscp/txservice/internal/system"
)

// handler fills in the reply to a request that has been admitted.
type handler func(*Service, context.Context, group.Call) error

var handlers = [wire.Kinds]handler{
	wire.KindBegin:             (*Service).begin,
	wire.KindConfirmedBegin:    (*Service).begin,
	wire.KindFirstRead:         (*Service).read,
	wire.KindRead:              (*Service).read,
	wire.KindCopyRead:          inGroup((*group.Group).Read),
	wire.KindProbe:             inGroup((*group.Group).Read),
	wire.KindCheck:             (*Service).check,
	wire.KindCommit:            (*Service).commit,
	wire.KindForwardedCommit:   inGroup((*group.Group).Commit),
	wire.KindOutcome:           inGroup((*group.Group).Outcome),
	wire.KindPrepare:           inGroup((*group.Group).Prepare),
	wire.KindAccept:            inGroup((*group.Group).Accept),
	wire.KindNotice:            inGroup((*group.Group).Accept),
	wire.KindLearn:             inGroup((*group.Group).Learn),
	wire.KindFetch:             inGroup((*group.Group).Fetch),
	wire.KindLog:               inGroup((*group.Group).Log),
	wire.KindProgress:          inGroup((*group.Group).Progress),
	wire.KindProgressWithChain: inGroup((*group.Group).Progress),
	wire.KindCollect:           inGroup((*group.Group).Collect),
	wire.KindClaim:             inGroup((*group.Group).Claim),
	wire.KindResolve:           inGroup((*group.Group).Resolve),
	wire.KindOffer:             inGroup((*group.Group).Offer),
	wire.KindSettle:            inGroup((*group.Group).Settle),
	wire.KindLocks:             inGroup((*group.Group).Locks),
	wire.KindAcross:            (*Service).across,
	wire.KindHello:             (*Service).hello,
	wire.KindAborted:           (*Service).countAbort,
	wire.KindGroups:            (*Service).listGroups,
	wire.KindChangeSites:       (*Service).changeSites,
	wire.KindMigrate:           (*Service).migrate,
	wire.KindUpgrade:           (*Service).upgrade,
	wire.KindRequire:           (*Service).require,
	wire.KindWatch:             (*Service).watch,
	wire.KindUnknown:           (*Service).refuse,
}

// inGroup passes a request to the group that it names.
func inGroup(serve func(*group.Group, context.Context, group.Call) error) handler {
	return func(s *Service, ctx context.Context, c group.Call) error {
		create := c.Request.Kind().Needs().Admission == wire.AsTransaction
		return s.groups.Use(ctx, c.Request.Group, create, func(g *group.Group) error { return serve(g, ctx, c) })
	}
}

func (s *Service) hello(_ context.Context, c group.Call) error {
	s.responder.Hello(c.Request.Hello, c.Reply)
	s.level.Screen(c.From, c.Request.Hello, c.Reply)
	return nil
}

func (s *Service) countAbort(context.Context, group.Call) error {
	s.counters.Aborts.Add(1)
	return nil
}

func (s *Service) refuse(context.Context, group.Call) error {
	return wire.Errorf(wire.Invalid, "unknown request; is the client newer than the service?")
}

func (s *Service) changeSites(ctx context.Context, c group.Call) error {
	req := c.Request.ChangeSites
	if req.Alone {
		s.tryAlone(ctx)
	}
	sites, err := s.opener.System().ChangeSites(ctx, req.To, func(tx *system.Tx, now txlog.Membership) error {
		return s.level.Admit(ctx, tx, now, req.To.Members)
	})
	c.Reply.Sites = &sites
	return err
}

// migrate moves one group to the recorded sites.
func (s *Service) migrate(ctx context.Context, c group.Call) error {
	req := c.Request.Migrate
	if req.Alone {
		s.tryAlone(ctx)
	}
	sites, err := s.opener.System().Begin().Sites(ctx)
	if err != nil {
		return err
	}
	if sites.Members.Epoch < req.Epoch {
		return fmt.Errorf("the site has not yet heard of epoch %d", req.Epoch)
	}
	s.peers.Meet(sites.Members)
	return s.groups.Use(ctx, c.Request.Group, false, func(g *group.Group) error { return g.Migrate(ctx, sites.Members, req.Alone) })
}

// upgrade outlasts the request's deadline, since a raise that is cut off leaves the
// stores marked until it is withdrawn.
func (s *Service) upgrade(_ context.Context, c group.Call) error {
	return s.level.Raise(s.scope.Life(), c.Request.Upgrade.To)
}

func (s *Service) across(ctx context.Context, c group.Call) error { return s.opener.Across(ctx, c) }

func (s *Service) require(ctx context.Context, c group.Call) error {
	return s.level.Require(ctx, c.Request.Require.Level, c.Request.Require.Feature)
}

// tryAlone lets the survivor of two sites use the system group.
func (s *Service) tryAlone(ctx context.Context) { s.groups.System().TryAlone(ctx) }
