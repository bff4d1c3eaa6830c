// Package site settles a site's place in the cluster.
//
// Paxos is safe only while no voter forgets a vote. So a voter is not a site's name
// but one incarnation of its store, drawn at random when that is empty and kept in
// its [Identity]. From this follow the rules here:
//
//   - A cluster forms once all its first sites have durably endorsed one roster of
//     incarnations. A store endorses only one.
//   - A store that peers remember as older than it is was restored from a copy, and
//     takes a new incarnation. The site does not vote before they could say so.
//   - A service stops if its store's incarnation changes under it.
//   - The identity's format follows the cluster's level, and keeps older releases off
//     the store. Package level says when it changes.
//   - Of two sites, one may decide alone once the other answers as a new incarnation.
package site

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/internal/level"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Options is what a [Site] works with.
type Options struct {
	Scope *work.Scope
	Store store.Store
	Alarm *damage.Alarm
	Self  peers.Service
	// Config returns the cluster file as it is now.
	Config func() *cluster.Config
	// Supports is the service's newest level.
	Supports wire.Level
	// Offer is [level.Keeper.Offer].
	Offer func(ctx context.Context, self txlog.Voter, others iter.Seq[*wire.Site]) wire.LevelRecord
}

// Site is one service's view of its site. It is safe for concurrent use.
type Site struct {
	options  Options
	identity *identityRecord
	members  atomic.Pointer[txlog.Membership]
	started  time.Time
	// formed is finished once the first membership is known, and vetted once peers
	// have had the chance to say that the store is an old copy.
	formed, vetted *work.Future
	// voted is set when the age is due to rise.
	voted   atomic.Bool
	updater work.Worker
	// logged is the last problem that the updater logged.
	logged string

	mu    sync.Mutex
	heard reports
}

// Open reads the site's identity, or gives an empty store one. It refuses a store
// that is damaged, is another's or is of too high a level.
func Open(ctx context.Context, o Options) (*Site, error) {
	s := &Site{options: o, started: time.Now(), formed: work.NewFuture(), vetted: work.NewFuture(), heard: reports{}}
	s.members.Store(&txlog.Membership{})
	var err error
	if s.identity, err = openIdentity(ctx, o); err != nil {
		return nil, err
	}
	return s, nil
}

// Voter returns the site's present incarnation.
func (s *Site) Voter() txlog.Voter { return s.identity.current.Load().Voter }

// Roster returns the membership that the cluster began with, once it has formed.
func (s *Site) Roster() txlog.Membership { return s.identity.current.Load().Roster }

// Members returns the cluster's sites as far as the service knows: at first none.
func (s *Site) Members() txlog.Membership { return *s.members.Load() }

// SetMembers takes in the system group's members.
func (s *Site) SetMembers(members txlog.Membership) { s.members.Store(&members) }

// AwaitFormed returns once the cluster has formed.
func (s *Site) AwaitFormed(ctx context.Context) error { return s.formed.Wait(ctx) }

// AwaitVetted returns once the site may vote.
func (s *Site) AwaitVetted(ctx context.Context) error { return s.vetted.Wait(ctx) }

// NoteVote has the site's age rise soon.
func (s *Site) NoteVote() { s.voted.Store(true) }

// Verify checks that the store is still the one that the service started on.
func (s *Site) Verify(ctx context.Context) error { return s.identity.verify(ctx) }

// Condemn marks the store as damaged, so that no service uses it again.
func (s *Site) Condemn(ctx context.Context, damage error) error {
	return s.identity.condemn(ctx, damage)
}

// LevelRecord returns the store's copy of the cluster's record.
func (s *Site) LevelRecord() wire.LevelRecord { return s.identity.current.Load().Level }

// Mark durably replaces the store's copy by a later record, and ignores an earlier one.
func (s *Site) Mark(ctx context.Context, record wire.LevelRecord) error {
	return s.identity.update(ctx, func(id *Identity) bool {
		later := record.After(id.Level)
		if later {
			id.mark(record)
		}
		return later
	})
}

// Describe returns what the site tells others of itself.
func (s *Site) Describe() *wire.Site {
	id := s.identity.current.Load()
	return &wire.Site{
		Voter: id.Voter, Roster: id.Roster, Formed: id.Formed, Members: s.Members(), Supports: s.options.Supports, Level: id.Level,
		Ages: append(slices.Clip(id.Seen), wire.Age{Voter: id.Voter, Count: id.Age}),
	}
}

// CheckPeer refuses a service that has the cluster's key but is not what it should be.
func (s *Site) CheckPeer(at peers.Service, peer *wire.Site) error {
	if peer.Voter.Site != at.Site {
		return fmt.Errorf("the service at %s is site %q, not %s: correct the cluster file", at.Addr, peer.Voter.Site, at.Site)
	}
	if id := s.identity.current.Load(); id.Formed && peer.Formed && !id.Roster.SameVoters(peer.Roster) {
		return fmt.Errorf("site %s formed a cluster of its own: empty its store and start it with a cluster file that lists every site", at.Site)
	}
	return nil
}

// Hear takes in what a service of another site says of itself.
func (s *Site) Hear(peer *wire.Site) {
	s.mu.Lock()
	s.heard[peer.Voter.Site] = peer
	s.mu.Unlock()
	if id := s.identity.current.Load(); !s.vetted.Finished() || ageOf(peer.Ages, id.Voter) > id.Age {
		s.updateSoon()
	}
}

// Tick starts the site's periodic work.
func (s *Site) Tick() { s.updateSoon() }

func (s *Site) updateSoon() { s.updater.Kick(s.options.Scope, s.update) }

func (s *Site) reports() reports {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.heard)
}

// update brings the identity up to date with what was heard and voted.
func (s *Site) update() {
	scope, heard := s.options.Scope, s.reports()
	before := s.identity.current.Load()
	listed := s.options.Config().Sites
	offer, err := s.prepareToForm(before, listed, heard)
	if err != nil {
		scope.Stop(err)
		return
	}
	voted := s.voted.Swap(false)
	change := func(id *Identity) bool {
		if !id.Formed {
			return form(id, listed, heard, offer)
		}
		return updateAges(id, heard, voted)
	}
	// The store is read even if nothing changes, so that an idle site hears of damage.
	if err := s.identity.update(scope.ShortDeadline(), change); err != nil {
		s.voted.CompareAndSwap(false, voted)
		return
	}
	id := s.identity.current.Load()
	if id.Voter != before.Voter {
		scope.Logger().Error("the store is older than other sites remember it: it was restored from a copy and has forgotten votes")
	}
	if !id.Formed && id.revision != before.revision {
		s.updateSoon()
	}
	if id.Formed && !s.formed.Finished() {
		s.formed.Finish(nil)
	}
	heardEnough := len(heard)+1 >= max(s.Members().Majority(), id.Roster.Majority()) || time.Since(s.started) > scope.Timeout()
	if id.Formed && heardEnough && !s.vetted.Finished() {
		s.vetted.Finish(nil)
	}
	s.logProblem()
}

// prepareToForm refuses to join a cluster of too high a level. If the site is about
// to endorse a roster it returns its offer, which may take a timeout to find.
func (s *Site) prepareToForm(id *Identity, listed []cluster.Site, heard reports) (offer wire.LevelRecord, err error) {
	if id.Formed {
		return offer, nil
	}
	joining := false
	for _, peer := range heard {
		if err := level.CheckCluster(peer.Level, s.options.Supports); err != nil {
			return offer, err
		}
		joining = joining || peer.Formed
	}
	if !joining && id.Roster.Epoch == 0 && len(missing(id, listed, heard)) == 0 {
		offer = s.options.Offer(s.options.Scope.Life(), id.Voter, maps.Values(heard))
	}
	return offer, nil
}

const starting = "starting"

// Problem says why the site does not vote, or is empty if it does.
func (s *Site) Problem() string {
	id, members := s.identity.current.Load(), s.Members()
	name := id.Voter.Site
	_, listed := members.Find(name)
	switch {
	case !id.Formed:
		if missing := missing(id, s.options.Config().Sites, s.reports()); len(missing) > 0 {
			return "waiting for " + strings.Join(missing, ", ") + " to form the cluster"
		}
		return starting
	case members.Epoch == 0:
		return starting
	case !listed:
		return fmt.Sprintf("%s is not one of the cluster's sites: to make it one, run \"paxoscp site add %s=%s\"", name, name, s.options.Self.Addr)
	case !members.Has(id.Voter):
		return fmt.Sprintf("%s does not vote, because its store was emptied or restored and has forgotten its votes: run \"paxoscp site rebuild %s\"", name, name)
	}
	return ""
}

// logProblem logs each change in the site's problem.
func (s *Site) logProblem() {
	problem, log := s.Problem(), s.options.Scope.Logger()
	switch problem {
	case s.logged, starting:
	case "":
		log.Info("voting as a member of the cluster")
	default:
		log.Warn(problem)
	}
	s.logged = problem
}
