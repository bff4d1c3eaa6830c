package bulk

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	// unclaimedRounds is how many a search takes at level 1.
	unclaimedRounds = 4
	// From claimAllRound on, every group is claimed. Among very many groups, each
	// round may find another that is written only now and then.
	claimAllRound = 5
	maxRounds     = 12
	// A round lists the groups at most maxListings times, and at exactListings may
	// settle for [listCutOff].
	exactListings = 3
	maxListings   = 16
)

// search looks for a moment, in rounds. A round starts with a position in every group,
// and then confirms them all. If none has a write since or a write lock now, they were
// all current when the confirming began, and that is the instant.
//
// Groups that fail are busy. They are claimed for the next round, which has their writers
// wait. A claim may lapse at any time, so it only makes the round likely to succeed.
type search struct {
	moment *Moment
	age    txlog.Age
	// patience is how long the writers leave a claim alone, should the search die.
	patience time.Duration
	// growing is set once a group has been created during the search.
	growing bool

	mu   sync.Mutex
	busy map[*GroupAt]bool
}

func newSearch(m *Moment) *search {
	return &search{
		moment: m, patience: m.cluster.peers.Timeout(), busy: map[*GroupAt]bool{},
		age: txlog.Age{Start: time.Now().UnixMicro(), Owner: txlog.NewOwner(rand.Uint64())},
	}
}

func (s *search) run(ctx context.Context, names []txlog.Group) (err error) {
	c := s.moment.cluster
	if s.moment.listing {
		if names, err = c.listGroups(ctx); err != nil {
			return err
		}
	}
	if groups := s.moment.add(names); len(groups) == 1 {
		s.busy[groups[0]] = true // which spares it a second confirmation
	} else if err := eachGroup(ctx, groups, refresh); err != nil {
		return err
	}
	canClaim := false
	for round := 1; round <= maxRounds; round++ {
		var found bool
		if canClaim && (len(s.busy) > 1 || round > 2) {
			found, err = s.claimedRound(ctx, round >= claimAllRound)
		} else {
			found, err = s.unclaimedRound(ctx)
		}
		if found || err != nil {
			return err
		}
		if canClaim {
			continue
		}
		// This comes after the round, so that a no shows its positions to be free of parts.
		if canClaim, err = c.hasClaims(ctx); err != nil {
			return err
		}
		if !canClaim && round == unclaimedRounds {
			c.log.Warn(`the groups are busy, so each is copied as of a moment of its own; after "paxoscp upgrade" they share one`)
			return nil
		}
	}
	return fmt.Errorf("%w: the groups were still written during each of %d tries to fix one moment, in spite of claims; run it again", txclient.ErrUnavailable, maxRounds)
}

func refresh(ctx context.Context, g *GroupAt) error {
	_, err := g.confirm(ctx)
	return err
}

// unclaimedRound pauses nobody. One busy group does no harm if it is fixed last: its
// position was current at some instant of its confirmation, and that is the moment.
func (s *search) unclaimedRound(ctx context.Context) (found bool, err error) {
	busy, quiet := s.split()
	if err := eachGroup(ctx, busy, refresh); err != nil {
		return false, err
	}
	if len(busy) != 1 {
		return s.validateWithList(ctx, slices.Concat(busy, quiet))
	}
	last := busy[0]
	if unlocked, err := last.stillSince(ctx, last.position, 0); err != nil || !unlocked {
		return false, err
	}
	return s.validateWithList(ctx, quiet)
}

// claimedRound lets each busy group's writers go on as soon as it is confirmed, however
// long the other groups take.
func (s *search) claimedRound(ctx context.Context, all bool) (found bool, err error) {
	claimed, quiet := s.split()
	if all {
		claimed, quiet = slices.Concat(claimed, quiet), nil
	}
	began := time.Now()
	var releasing sync.WaitGroup
	defer releasing.Wait()
	release := sync.OnceFunc(func() {
		s.patience = max(s.patience, 2*time.Since(began))
		releasing.Go(func() { s.release(ctx, claimed) })
	})
	defer release()
	if err := eachGroup(ctx, claimed, s.claim); err != nil {
		return false, err
	}
	validateRest, listed := s.validateWithList, listComplete
	if s.growing {
		validateRest = s.validate
		if listed, err = s.chaseList(ctx, &claimed); err != nil || listed == listOpen {
			return false, err
		}
	}
	still, err := s.validate(ctx, claimed)
	if err != nil {
		return false, err
	}
	release()
	if found, err = validateRest(ctx, quiet); found && still && listed == listCutOff {
		s.moment.cluster.log.Warn("groups are being created without a pause, so each of the newest is copied as of a moment of its own")
	}
	return found && still, err
}

// listState is how far a chase of the list got.
type listState uint8

const (
	// listComplete means that every group was fixed before a listing that found no other.
	listComplete listState = iota
	// listCutOff means that the last groups to be found are at positions of their own, up
	// to which no transaction ties them to another group.
	listCutOff
	listOpen
)

// chaseList claims new groups until a listing finds none, since nothing can make their
// creators wait. It adds them to claimed.
func (s *search) chaseList(ctx context.Context, claimed *[]*GroupAt) (listState, error) {
	for listings := 1; listings <= maxListings; listings++ {
		added, err := s.addNewGroups(ctx)
		if err != nil || len(added) == 0 {
			return listComplete, err
		}
		// Only once, since the look slows the chase.
		if listings == exactListings {
			if err := eachGroup(ctx, added, refresh); err != nil {
				return listOpen, err
			}
			if !slices.ContainsFunc(added, func(g *GroupAt) bool { return g.hadLocks }) {
				return listCutOff, nil
			}
		}
		*claimed = append(*claimed, added...)
		for _, g := range added {
			s.busy[g] = true
		}
		if err := eachGroup(ctx, added, s.claim); err != nil {
			return listOpen, err
		}
	}
	return listOpen, nil
}

// addNewGroups returns the groups that the list has gained, if it is part of the moment.
func (s *search) addNewGroups(ctx context.Context) ([]*GroupAt, error) {
	if !s.moment.listing {
		return nil, nil
	}
	names, err := s.moment.cluster.listGroups(ctx)
	added := s.moment.add(names)
	s.growing = s.growing || len(added) > 0
	return added, err
}

func (s *search) split() (busy, quiet []*GroupAt) {
	for _, g := range s.moment.groups() {
		if s.busy[g] {
			busy = append(busy, g)
		} else {
			quiet = append(quiet, g)
		}
	}
	return busy, quiet
}

// validateWithList also validates any group that is new in the list, as one that was empty.
func (s *search) validateWithList(ctx context.Context, groups []*GroupAt) (bool, error) {
	added, err := s.addNewGroups(ctx)
	if err != nil {
		return false, err
	}
	return s.validate(ctx, slices.Concat(groups, added))
}

// validate confirms groups, and reports whether all are as they were.
func (s *search) validate(ctx context.Context, groups []*GroupAt) (bool, error) {
	allStill := true
	err := eachGroup(ctx, groups, func(ctx context.Context, g *GroupAt) error {
		since := g.position
		chain, err := g.confirm(ctx)
		if err != nil {
			return err
		}
		still, err := g.stillSince(ctx, since, chain.Written)
		if !still {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.busy[g] = true
			allStill = false
		}
		return err
	})
	return allStill, err
}

// claim moves a group to a position at which no write is locked and writers wait.
func (s *search) claim(ctx context.Context, g *GroupAt) error {
	c := s.moment.cluster
	req := &wire.Request{Group: g.Name, Claim: &wire.Claim{
		Age: s.age, On: &txlog.Claim{Reads: everything, Patience: s.patience.Milliseconds()}, Leaderless: true,
	}}
	reply, err := c.retry(ctx, func(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
		reply, err := c.router.Do(ctx, req)
		if err == nil && reply.Waiting {
			return nil, wire.Errorf(wire.Unavailable, "an older transaction holds a lock or a claim")
		}
		return reply, err
	}, req)
	if err == nil {
		g.moveTo(reply.Chain)
	}
	return err
}

// release outlasts an interruption. A claim that it cannot reach lapses.
func (s *search) release(ctx context.Context, groups []*GroupAt) {
	c := s.moment.cluster
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.patience)
	defer cancel()
	_ = eachGroup(ctx, groups, func(ctx context.Context, g *GroupAt) error {
		_, _ = c.router.Do(ctx, &wire.Request{Group: g.Name, Claim: &wire.Claim{Age: s.age, Leaderless: true}})
		return nil
	})
}

// hasClaims reports whether the cluster's level allows claims, and so locks.
func (c *Cluster) hasClaims(ctx context.Context) (bool, error) {
	_, err := c.ask(ctx, &wire.Request{Require: &wire.Require{Level: wire.LockLevel, Feature: "a claim"}})
	if wire.CodeOf(err) == wire.Invalid {
		// The first release says the same, since it does not know the question.
		return false, nil
	}
	return err == nil, err
}
