package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// ErrRefused matches the error of an operation that would be unsafe in the
// cluster's present state, and so was not started.
var ErrRefused = errors.New("refused")

func refusef(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrRefused, fmt.Sprintf(format, args...))
}

// SiteOptions tunes a change of sites. Every field may be left out.
type SiteOptions struct {
	// Progress is told of each step, and now and then how far a long one is.
	// The text may quote a service.
	Progress func(text string)
	// Absent is called once if all is set but for the added or rebuilt site,
	// which does not answer yet. It gets the sites that its cluster file must
	// list. The change then waits, unless Absent returns an error.
	Absent func(sites []cluster.Site) error
}

// SiteChange is the state that a change of sites left.
type SiteChange struct {
	Epoch txlog.Epoch
	// Sites is what cluster files should now list.
	Sites []cluster.Site
	// Groups counts the groups that this run moved. Changed is false if it found
	// nothing to do.
	Groups  int
	Changed bool
}

// AddSite makes a site a member, once it runs and has caught up.
//
// Like [Admin.RemoveSite] and [Admin.RebuildSite], it returns when a majority of the new
// sites holds every group's log, and keeps trying until ctx ends. It may be cut
// off anywhere: any later change of sites finishes it first.
func (a *Admin) AddSite(ctx context.Context, site cluster.Site, o SiteOptions) (SiteChange, error) {
	config := a.config
	if listed, err := config.Site(site.Name); err != nil {
		config.Sites = append(slices.Clip(config.Sites), site)
		if config, err = config.Check(); err != nil {
			return SiteChange{}, err
		}
		a.peers.Reload(config)
	} else if !slices.Equal(listed.Addresses, site.Addresses) {
		return SiteChange{}, fmt.Errorf("%w: the cluster file has site %s at %s: give that address, or correct the file",
			cluster.ErrInvalid, site.Name, strings.Join(listed.Addresses, ","))
	}
	return a.changeSites(ctx, config, siteGoal{adding, site.Name}, o)
}

// RemoveSite takes a site out of the cluster, whether or not it answers.
func (a *Admin) RemoveSite(ctx context.Context, name string, o SiteOptions) (SiteChange, error) {
	return a.changeSites(ctx, a.config, siteGoal{removing, name}, o)
}

// RebuildSite readmits a site whose store was emptied, under its new incarnation.
func (a *Admin) RebuildSite(ctx context.Context, name string, o SiteOptions) (SiteChange, error) {
	return a.changeSites(ctx, a.config, siteGoal{rebuilding, name}, o)
}

// siteChanger is one run of a change of sites.
type siteChanger struct {
	SiteOptions
	goal   siteGoal
	config cluster.Config
	peers  *peers.Peers
	result SiteChange
	// caughtUp is set once the newcomer has had its time to copy the data.
	caughtUp bool
	// said is the last progress, and saidAt its time.
	said   string
	saidAt time.Time
}

func (a *Admin) changeSites(ctx context.Context, config cluster.Config, goal siteGoal, o SiteOptions) (SiteChange, error) {
	c := &siteChanger{SiteOptions: o, goal: goal, config: config, peers: a.peers}
	// Each step starts from a fresh look at the cluster, as a rerun would.
	for {
		if done, err := c.step(ctx); err != nil {
			return SiteChange{}, cmp.Or(context.Cause(ctx), err)
		} else if done {
			return c.result, nil
		}
	}
}

// step does the next thing on the way to the goal, or finds it reached.
func (c *siteChanger) step(ctx context.Context) (done bool, err error) {
	view, err := c.survey(ctx)
	if err != nil {
		return false, err
	}
	record, err := c.readRecord(ctx, view)
	if err != nil {
		return false, err
	}
	if record.Changing && !c.goal.supersedes(record.Members, view) {
		return false, c.resume(ctx, view, record.Members)
	}
	if reached, err := c.reached(record.Members, view); reached || err != nil {
		c.result.Epoch, c.result.Sites = record.Members.Epoch, c.sitesOf(record.Members)
		return reached, err
	}
	next, err := c.plan(record.Members, view)
	if err != nil {
		return false, err
	}
	if c.goal.verb != removing {
		if !view.joined(c.goal.site) {
			return false, c.awaitNewcomer(ctx, view, next)
		}
		if !c.caughtUp {
			c.caughtUp = true
			return false, c.awaitCatchUp(ctx, view.live(view.members))
		}
	}

	c.say("changing the sites to %s (epoch %d)", strings.Join(next.Sites(), ", "), next.Epoch)
	// An unfinished change may have left groups with any earlier pair of sites.
	alone := record.Changing || c.goal.survivor(record.Members, view) != ""
	if err := c.writeRecord(ctx, c.deciders(view), wire.Sites{Members: next, Changing: true}, alone); err != nil {
		return false, err
	}
	if err := c.finish(ctx, view, next, alone); err != nil {
		return false, err
	}
	c.result.Epoch, c.result.Sites = next.Epoch, c.sitesOf(next)
	return true, nil
}

// resume finishes the change that the record shows, whoever began it.
func (c *siteChanger) resume(ctx context.Context, view *siteView, to txlog.Membership) error {
	if err := view.needMajority(to, "the unfinished change to "+strings.Join(to.Sites(), ", ")); err != nil {
		return err
	}
	c.say("finishing the change to %s (epoch %d)", strings.Join(to.Sites(), ", "), to.Epoch)
	// It may have been a rebuild of one of two sites. A service goes alone only
	// after it has seen for itself that the other's store is gone.
	return c.finish(ctx, view, to, true)
}

// deciders returns the sites that can read and write the record.
func (c *siteChanger) deciders(view *siteView) *siteFailover {
	return c.failoverAmong(view.live(view.members))
}

// readRecord reads the record of the sites, which takes a majority of them.
func (c *siteChanger) readRecord(ctx context.Context, view *siteView) (wire.Sites, error) {
	if err := view.checkNewcomer(c.goal); err != nil {
		return wire.Sites{}, err
	}
	alone := c.goal.survivor(view.members, view) != ""
	if !alone {
		if err := view.needMajority(view.members, "a change of sites"); err != nil {
			return wire.Sites{}, err
		}
	}
	reply, err := c.deciders(view).call(ctx, recordTries, &wire.Request{ChangeSites: &wire.ChangeSites{Alone: alone}})
	if err != nil {
		return wire.Sites{}, fmt.Errorf("reading the record of the sites: %w", err)
	}
	c.peers.Meet(reply.Sites.Members)
	view.greet(ctx, c.peers)
	return *reply.Sites, nil
}

// writeRecord replaces the record, and fails if another change got there first.
func (c *siteChanger) writeRecord(ctx context.Context, via *siteFailover, to wire.Sites, alone bool) error {
	reply, err := via.call(ctx, untilDone, &wire.Request{ChangeSites: &wire.ChangeSites{To: &to, Alone: alone}})
	if err != nil {
		return fmt.Errorf("writing the record of the sites: %w", err)
	}
	if now := reply.Sites; now.Members.Epoch != to.Members.Epoch || !now.Members.SameVoters(to.Members) {
		return fmt.Errorf("the sites were changed meanwhile, to %s (epoch %d): let that change finish, then run this one again",
			strings.Join(now.Members.Sites(), ", "), now.Members.Epoch)
	}
	return nil
}

// sitesOf lists the members for a cluster file, keeping the order of this one.
func (c *siteChanger) sitesOf(m txlog.Membership) []cluster.Site {
	sites := slices.DeleteFunc(slices.Clone(c.config.Sites), func(s cluster.Site) bool {
		_, member := m.Find(s.Name)
		return !member
	})
	for _, member := range m.Members {
		if _, err := c.config.Site(member.Site); err != nil && len(member.Addresses) > 0 {
			sites = append(sites, cluster.Site{Name: member.Site, Addresses: member.Addresses})
		}
	}
	return sites
}

func (c *siteChanger) say(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); c.Progress != nil && text != c.said {
		c.said, c.saidAt = text, time.Now()
		c.Progress(text)
	}
}

// mention is say for news that changes faster than anyone reads.
func (c *siteChanger) mention(format string, args ...any) {
	if time.Since(c.saidAt) >= time.Second {
		c.say(format, args...)
	}
}
