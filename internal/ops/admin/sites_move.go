package admin

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// requestsAtOnce is how many groups move to new sites, or are collected, at once.
	requestsAtOnce = 32
	// catchUpLaps bounds how often a newcomer is sent after a moving end of the log.
	catchUpLaps = 5
	// recordTries is how often the record is asked for before a change has begun.
	recordTries = 6
	// untilDone tries for as long as the context lasts.
	untilDone = 0
)

// siteFailover sends requests to one of some sites, and to the next once that fails.
type siteFailover struct {
	peers *peers.Peers
	sites []string
	turn  atomic.Uint32

	mu sync.Mutex
	// report is called under mu, which thus orders all progress.
	report func(format string, args ...any)
}

// failoverAmong tries the sites in order, but the one that is being changed last.
func (c *siteChanger) failoverAmong(sites []string) *siteFailover {
	if i := slices.Index(sites, c.goal.site); i >= 0 {
		sites = append(slices.Delete(slices.Clone(sites), i, i+1), c.goal.site)
	}
	return &siteFailover{peers: c.peers, sites: sites, report: c.mention}
}

func (r *siteFailover) mention(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.report(format, args...)
}

// call repeats a request until it succeeds or the tries are used up.
func (r *siteFailover) call(ctx context.Context, tries int, req *wire.Request) (*wire.Reply, error) {
	pause := peers.Backoff{Bound: 20 * time.Millisecond, Max: r.peers.Timeout() / 2}
	for try := 1; ; try++ {
		turn := r.turn.Load()
		reply, err := r.peers.Call(ctx, r.peers.At(r.sites[int(turn)%len(r.sites)]), req)
		if err == nil || try == tries || wire.CodeOf(err) == wire.Invalid || pause.Wait(ctx) != nil {
			return reply, err
		}
		if wire.CodeOf(err) != wire.Overloaded {
			r.turn.CompareAndSwap(turn, turn+1)
		}
		r.mention("trying again: %v", err)
	}
}

// groups lists all groups, the system group first.
func (r *siteFailover) groups(ctx context.Context, confirm bool) ([]wire.GroupTip, error) {
	var all []wire.GroupTip
	for tip, err := range pageGroups(wire.Groups{Confirm: confirm}, func(req *wire.Request) (*wire.Reply, error) { return r.call(ctx, untilDone, req) }) {
		if err != nil {
			return nil, err
		}
		all = append(all, tip)
	}
	return all, nil
}

// awaitNewcomer returns once the goal's site runs and has heard from a cluster.
func (c *siteChanger) awaitNewcomer(ctx context.Context, view *siteView, next txlog.Membership) error {
	for name := c.goal.site; ; {
		hello := greetSite(ctx, c.peers, name)
		if err := view.checkLevel(name, hello); err != nil {
			return err
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case hello != nil && hello.Formed:
			return nil
		case hello != nil:
			c.say("site %s runs but has not reached the others: it is %s", name, hello.Problem)
		default:
			if absent := c.Absent; absent != nil {
				c.Absent = nil
				if err := absent(c.sitesOf(next)); err != nil {
					return err
				}
			}
			c.say("waiting for site %s to answer at %s", name, c.peers.At(name).Addr)
		}
		if err := peers.Sleep(ctx, c.peers.Timeout()/8); err != nil {
			return err
		}
	}
}

// awaitCatchUp returns once the goal's site is close behind the others, so that
// commits that need its vote do not wait for a copy of the data.
func (c *siteChanger) awaitCatchUp(ctx context.Context, sources []string) error {
	name := c.goal.site
	c.say("waiting for site %s to catch up", name)
	source, newcomer := c.failoverAmong(sources), c.failoverAmong([]string{name})
	for range catchUpLaps {
		start := time.Now()
		tips, err := source.groups(ctx, false)
		if err != nil {
			return err
		}
		behind := make(map[txlog.Group]txlog.Position, len(tips))
		for _, tip := range tips {
			behind[tip.Group] = tip.Decided
		}
		pause := peers.Backoff{Bound: 20 * time.Millisecond, Max: c.peers.Timeout() / 4}
		for {
			held, err := newcomer.groups(ctx, false)
			if err != nil {
				return err
			}
			for _, tip := range held {
				if tip.Applied >= behind[tip.Group] {
					delete(behind, tip.Group)
				}
			}
			if len(behind) == 0 {
				break
			}
			c.mention("site %s has caught up with %d of %d groups", name, len(tips)-len(behind), len(tips))
			if err := pause.Wait(ctx); err != nil {
				return err
			}
		}
		if time.Since(start) < c.peers.Timeout() {
			break
		}
	}
	return nil
}

// finish moves every group to the recorded sites, and records that it has.
func (c *siteChanger) finish(ctx context.Context, view *siteView, to txlog.Membership, alone bool) error {
	sites := view.live(to)
	// Only the survivor of two sites can move their groups, even if it is leaving.
	if survivor := c.goal.survivor(view.members, view); survivor != "" && !slices.Contains(sites, survivor) {
		sites = append([]string{survivor}, sites...)
	}
	via := c.failoverAmong(sites)
	migrate := func(ctx context.Context, group txlog.Group) error {
		req := &wire.Request{Group: group, Migrate: &wire.Migrate{Epoch: to.Epoch, Alone: alone}}
		if _, err := via.call(ctx, untilDone, req); err != nil {
			return fmt.Errorf("moving group %s: %w", GroupName(group), err)
		}
		return nil
	}
	if err := migrate(ctx, txlog.System); err != nil {
		return err
	}
	// A group that is not on this list begins with the new sites.
	tips, err := via.groups(ctx, true)
	if err != nil {
		return err
	}
	tips = slices.DeleteFunc(tips, func(tip wire.GroupTip) bool { return tip.Group == txlog.System })
	var moved atomic.Int64
	work, workCtx := errgroup.WithContext(ctx)
	work.SetLimit(requestsAtOnce)
	for _, tip := range tips {
		work.Go(func() error {
			if err := migrate(workCtx, tip.Group); err != nil {
				return err
			}
			via.mention("moved %d of %d groups", moved.Add(1), len(tips))
			return nil
		})
	}
	if err := work.Wait(); err != nil {
		return err
	}
	c.say("moved %d of %d groups", len(tips), len(tips))
	c.result.Groups, c.result.Changed = len(tips), true
	return c.writeRecord(ctx, via, wire.Sites{Members: to}, alone)
}
