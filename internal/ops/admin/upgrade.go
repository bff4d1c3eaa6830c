package admin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// LevelChange is what an upgrade did. It found nothing to do if both are equal.
type LevelChange struct{ From, To wire.Level }

// Upgrade raises the cluster to the newest level. It returns [ErrRefused], naming
// each service, unless all answer and support that level.
//
// A service does the work and checks again as it goes, so the call may be cut off
// anywhere: the cluster ends at one level or the other, by itself.
func (a *Admin) Upgrade(ctx context.Context) (LevelChange, error) {
	s, err := a.surveyStarted(ctx)
	if err != nil {
		return LevelChange{}, err
	}
	change := LevelChange{From: s.Level.Reached(), To: s.NextLevel()}
	if change.From == change.To {
		return change, nil
	}
	if causes := s.obstacles(change.To); len(causes) > 0 {
		return LevelChange{}, refuseLevel(change.To, strings.Join(causes, "; "))
	}
	via := &siteFailover{peers: a.peers, sites: s.Members.Sites(), report: a.log.Debugf}
	_, err = via.call(ctx, recordTries, &wire.Request{Upgrade: &wire.Upgrade{To: change.To}})
	switch {
	case err == nil:
		return change, nil
	case wire.CodeOf(err) == wire.Invalid:
		return LevelChange{}, refuseLevel(change.To, err.Error())
	}
	return LevelChange{}, fmt.Errorf("the level may or may not be raised, so run the command again: %w", cmp.Or(context.Cause(ctx), err))
}

// surveyStarted gives services that have only just started two timeouts to find
// their place in the cluster.
func (a *Admin) surveyStarted(ctx context.Context) (*Status, error) {
	starting := func(s ServiceStatus) bool { return s.Info != nil && s.Info.Members.Epoch == 0 }
	for start := time.Now(); ; {
		s := a.survey(ctx)
		if !slices.ContainsFunc(s.Services, starting) || time.Since(start) > 2*a.peers.Timeout() {
			return s, context.Cause(ctx)
		}
		if err := peers.Sleep(ctx, min(100*time.Millisecond, a.peers.Timeout())); err != nil {
			return nil, err
		}
	}
}

func refuseLevel(to wire.Level, causes string) error {
	return refusef("the cluster is not ready for level %d: %s", to, causes)
}

// Supports returns the service's newest level, or 0 if it did not answer.
func (s ServiceStatus) Supports() wire.Level {
	if s.Info == nil {
		return 0
	}
	return s.Info.Supports.OrFirst()
}

// NextLevel returns the level that an upgrade aims at: this release's newest, or a
// higher one that the cluster has reached or all that answer support.
func (s *Status) NextLevel() wire.Level {
	var common wire.Level
	for _, service := range s.Services {
		if supports := service.Supports(); supports != 0 {
			common = min(supports, cmp.Or(common, supports))
		}
	}
	return max(wire.NewestLevel, s.Level.Reached(), common)
}

// CanUpgrade reports whether every service is ready for a higher level.
func (s *Status) CanUpgrade() bool {
	next := s.NextLevel()
	return next > s.Level.Reached() && len(s.obstacles(next)) == 0
}

// obstacles names each service that keeps the cluster from a level. One that is in
// the cluster file but no member counts only if it runs, and so copies the log.
func (s *Status) obstacles(to wire.Level) (causes []string) {
	formed := s.Members.Epoch != 0
	for _, service := range s.Services {
		name := strings.TrimSuffix(fmt.Sprintf("site %s at %s", service.Site, service.Addr), " at ")
		_, member := s.Members.Find(service.Site)
		switch {
		case service.Info != nil && service.Supports() < to:
			causes = append(causes, fmt.Sprintf("%s supports only level %d: start it with a newer paxoscp", name, service.Supports()))
		case !service.Votes && (member || !formed):
			causes = append(causes, fmt.Sprintf("%s is not ready (%s)", name, service.Problem))
		}
	}
	return causes
}

// readLevel takes the latest record that a service of the cluster holds, and says
// of each service that is too old for it why it is left out.
func (s *Status) readLevel() {
	for _, service := range s.Services {
		if info := service.Info; info != nil && info.Formed && s.Members.Has(info.Voter) && info.Level.After(s.Level) {
			s.Level = info.Level
		}
	}
	for i, service := range s.Services {
		if service.Info != nil && service.Supports() < s.Level.Reached() {
			s.Services[i].Problem = tooOld(service.Info, s.Level.Reached())
		}
	}
}

// checkLevel refuses to admit a site whose service is too old for the cluster.
func (v *siteView) checkLevel(site string, newcomer *wire.Site) error {
	if newcomer == nil {
		return nil
	}
	levels := []wire.Level{wire.FirstLevel}
	for _, name := range v.live(v.members) {
		levels = append(levels, v.hellos[name].Level.Reached())
	}
	if level := slices.Max(levels); newcomer.Supports.OrFirst() < level {
		return refusef("site %s cannot join: %s", site, tooOld(newcomer, level))
	}
	return nil
}

func tooOld(service *wire.Site, level wire.Level) string {
	return fmt.Sprintf("it supports only level %d, and the cluster is at level %d: start it with a newer paxoscp", service.Supports.OrFirst(), level)
}
