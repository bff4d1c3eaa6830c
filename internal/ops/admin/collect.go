package admin

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// collectTries is how often a site may fail in one group before it is left out.
const collectTries = 3

// Collected is what came of collecting one group.
type Collected struct {
	Group txlog.Group
	// Horizon is the oldest position that can still be read.
	Horizon txlog.Position
	// Removed counts the old versions that each site was seen to remove.
	Removed map[string]int
}

// collector is one run of collection.
type collector struct {
	peers *peers.Peers
	keep  time.Duration

	mu sync.Mutex
	// sites are those still taking part, and skipped says why the rest are not.
	sites   []string
	skipped map[string]string
}

// Collect removes the history of the groups that is older than keep, at every
// site that answers, and calls done for each group, one call at a time. It
// returns the sites that it left out, with the cause. They collect by themselves
// once they are back.
func (a *Admin) Collect(ctx context.Context, groups []txlog.Group, keep time.Duration, done func(Collected)) (skipped map[string]string, err error) {
	status := a.survey(ctx)
	c := &collector{peers: a.peers, keep: keep, skipped: map[string]string{}}
	for _, service := range status.Services {
		if _, member := status.Members.Find(service.Site); service.Votes && !slices.Contains(c.sites, service.Site) {
			c.sites = append(c.sites, service.Site)
			delete(c.skipped, service.Site)
		} else if member && !slices.Contains(c.sites, service.Site) {
			c.skipped[service.Site] = service.Problem
		}
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if !status.Majority() {
		return c.skipped, refusef("collection needs a majority, and only %d of the sites vote: see paxoscp status", len(c.sites))
	}
	work, ctx := errgroup.WithContext(ctx)
	work.SetLimit(requestsAtOnce)
	for _, group := range groups {
		work.Go(func() error {
			result, err := c.collect(ctx, group)
			if err != nil {
				return fmt.Errorf("collecting group %s: %w", GroupName(group), err)
			}
			c.mu.Lock()
			defer c.mu.Unlock()
			done(result)
			return nil
		})
	}
	err = work.Wait()
	return c.skipped, err
}

// collect raises the horizon through one site, and then has the others sweep.
func (c *collector) collect(ctx context.Context, group txlog.Group) (Collected, error) {
	result := Collected{Group: group, Removed: map[string]int{}}
	c.mu.Lock()
	sites := slices.Clone(c.sites)
	c.mu.Unlock()
	at := func(site string, req wire.Collect) error {
		reply, err := c.ask(ctx, site, &wire.Request{Group: group, Collect: &req})
		c.mu.Lock()
		defer c.mu.Unlock()
		switch {
		case err == nil:
			result.Horizon, result.Removed[site] = max(result.Horizon, reply.Chain.Horizon), reply.Collected
		case ctx.Err() == nil && wire.CodeOf(err) != wire.Invalid:
			c.sites = slices.DeleteFunc(c.sites, func(s string) bool { return s == site })
			c.skipped[site] = causeAt(site, err)
		}
		return err
	}
	err := refusef("no site is left that answers")
	for err != nil && len(sites) > 0 {
		err, sites = at(sites[0], wire.Collect{Keep: c.keep}), sites[1:]
	}
	if err != nil {
		return result, err
	}
	var sweeps sync.WaitGroup
	for _, site := range sites {
		sweeps.Go(func() { _ = at(site, wire.Collect{Sweep: true}) }) // a failure is among the skipped
	}
	sweeps.Wait()
	return result, context.Cause(ctx)
}

// ask waits for a collection at one site, however many requests it outlasts.
func (c *collector) ask(ctx context.Context, site string, req *wire.Request) (*wire.Reply, error) {
	pause := peers.Backoff{Bound: 20 * time.Millisecond, Max: c.peers.Timeout() / 4}
	for failures := 0; ; {
		reply, err := c.peers.Call(ctx, c.peers.At(site), req)
		if err != nil && wire.CodeOf(err) != wire.Overloaded {
			failures++
		}
		if err == nil || failures == collectTries || pause.Wait(ctx) != nil {
			return reply, err
		}
	}
}
