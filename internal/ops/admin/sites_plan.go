package admin

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

type siteVerb uint8

const (
	adding siteVerb = iota
	removing
	rebuilding
)

// siteGoal is what the operator asked for.
type siteGoal struct {
	verb siteVerb
	site string
}

// supersedes reports whether the goal replaces an unfinished change: it drops or
// rebuilds a site for want of which that change cannot finish.
//
// No commit can be lost by that. Each group still leaves its present members by
// a vote of their majority, and the new change is not finished, nor any site
// released, until a majority of the new members holds every log.
func (g siteGoal) supersedes(to txlog.Membership, view *siteView) bool {
	member, listed := to.Find(g.site)
	return g.verb != adding && listed && !view.votes(member) && len(view.live(to)) < to.Majority()
}

// survivor returns the site that may decide alone, if any: the other of two,
// when the goal's site answers with a store that is not the member's.
func (g siteGoal) survivor(m txlog.Membership, view *siteView) string {
	live := view.live(m)
	if _, listed := m.Find(g.site); g.verb == adding || !listed || len(m.Members) != 2 || len(live) != 1 {
		return ""
	}
	if live[0] == g.site || view.hellos[g.site] == nil {
		return ""
	}
	return live[0]
}

// reached reports whether a finished membership is what the goal asks for.
func (c *siteChanger) reached(m txlog.Membership, view *siteView) (bool, error) {
	name := c.goal.site
	member, listed := m.Find(name)
	_, notInFile := c.config.Site(name)
	switch {
	case c.goal.verb == adding && listed && view.hellos[name] != nil && !view.votes(member):
		return false, refusef(`site %s is a member already, but its store was emptied or restored: run "paxoscp site rebuild %s"`, name, name)
	case c.goal.verb == adding && listed && view.hellos[name] == nil:
		return false, refusef("site %s is a member already, and does not answer at %s", name, c.peers.At(name).Addr)
	case c.goal.verb == adding:
		return listed, nil
	case c.goal.verb == rebuilding && listed:
		return view.votes(member), nil
	case c.goal.verb == removing && (listed || notInFile == nil || c.result.Changed):
		return !listed, nil
	}
	return false, fmt.Errorf("%w: %q is not one of the cluster's sites, which are %s", cluster.ErrInvalid, name, strings.Join(m.Sites(), ", "))
}

// plan returns the membership that follows now. A newcomer that does not answer
// yet is in it without an incarnation, and counts as live.
func (c *siteChanger) plan(now txlog.Membership, view *siteView) (txlog.Membership, error) {
	name := c.goal.site
	next := txlog.Membership{Epoch: now.Epoch + 1}
	next.Members = slices.DeleteFunc(slices.Clone(now.Members), func(m txlog.Member) bool { return m.Site == name })
	live := len(view.live(next))
	if c.goal.verb != removing {
		newcomer := txlog.Member{Voter: txlog.Voter{Site: name}}
		if hello := view.hellos[name]; hello != nil {
			newcomer.Voter = hello.Voter
		}
		for _, service := range c.peers.Services(name) {
			newcomer.Addresses = append(newcomer.Addresses, service.Addr)
		}
		next.Members, live = append(next.Members, newcomer), live+1
		slices.SortFunc(next.Members, func(a, b txlog.Member) int { return strings.Compare(a.Site, b.Site) })
	}
	switch n := len(next.Members); {
	case n == 0:
		return next, refusef("%s is the cluster's only site", name)
	case n > cluster.MaxSites:
		return next, refusef("a cluster has at most %d sites: remove one first", cluster.MaxSites)
	case live < next.Majority():
		return next, view.needMajority(next, "the cluster afterwards")
	}
	return next, nil
}

// siteView is what the sites said of themselves at one time.
type siteView struct {
	// hellos has an entry for each site that was asked, nil if it was silent.
	hellos map[string]*wire.Site
	// roster tells the cluster from one that a site formed on its own.
	roster txlog.Membership
	// members is the newest membership that any of the cluster's sites knows.
	members txlog.Membership
}

// survey greets every site, those that the cluster file does not list too.
func (c *siteChanger) survey(ctx context.Context) (*siteView, error) {
	view := &siteView{hellos: map[string]*wire.Site{}}
	for view.greet(ctx, c.peers) {
		view.choose(c.goal.site)
		c.peers.Meet(view.members)
	}
	if view.members.Epoch != 0 {
		return view, nil
	}
	var causes []string
	for _, site := range slices.Sorted(maps.Keys(view.hellos)) {
		if hello := view.hellos[site]; hello != nil {
			causes = append(causes, fmt.Sprintf("site %s is %s", site, hello.Problem))
		} else {
			causes = append(causes, fmt.Sprintf("site %s does not answer", site))
		}
	}
	return nil, refusef("the cluster is not running: %s", strings.Join(causes, "; "))
}

// greet asks the sites that it has not asked, and reports whether there were any.
func (v *siteView) greet(ctx context.Context, p *peers.Peers) bool {
	type answer struct {
		site  string
		hello *wire.Site
	}
	sites := slices.DeleteFunc(p.Sites(), func(site string) bool { _, asked := v.hellos[site]; return asked })
	answers := make(chan answer)
	for _, site := range sites {
		go func() { answers <- answer{site, greetSite(ctx, p, site)} }()
	}
	for range sites {
		a := <-answers
		v.hellos[a.site] = a.hello
	}
	return len(sites) > 0
}

// greetSite returns the first answer from any of a site's services, or nil.
func greetSite(ctx context.Context, p *peers.Peers, site string) *wire.Site {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	services := p.Services(site)
	hellos := make(chan *wire.Site, len(services))
	for _, service := range services {
		go func() {
			reply, err := p.Call(ctx, service, &wire.Request{Hello: &wire.Hello{}})
			if err != nil {
				reply = &wire.Reply{}
			}
			hellos <- reply.Site
		}()
	}
	for range services {
		if hello := <-hellos; hello != nil {
			return hello
		}
	}
	return nil
}

// choose takes the newest membership. The site that is being changed may have
// formed a cluster of its own, so it is believed only if it agrees on the roster
// or no other site knows any.
func (v *siteView) choose(suspect string) {
	v.members = txlog.Membership{}
	for _, site := range slices.Sorted(maps.Keys(v.hellos)) {
		if hello := v.hellos[site]; hello != nil && site != suspect && hello.Members.Epoch > v.members.Epoch {
			v.roster, v.members = hello.Roster, hello.Members
		}
	}
	hello := v.hellos[suspect]
	if hello != nil && hello.Members.Epoch > v.members.Epoch && (v.members.Epoch == 0 || hello.Roster.SameVoters(v.roster)) {
		v.roster, v.members = hello.Roster, hello.Members
	}
}

// joined reports whether a site answers and knows that it is of this cluster.
func (v *siteView) joined(site string) bool {
	hello := v.hellos[site]
	return hello != nil && hello.Formed && hello.Roster.SameVoters(v.roster)
}

// votes reports whether a member answers with the store that was admitted.
func (v *siteView) votes(m txlog.Member) bool {
	return v.joined(m.Site) && v.hellos[m.Site].Voter == m.Voter
}

// live returns the members that vote.
func (v *siteView) live(m txlog.Membership) []string {
	var sites []string
	for _, member := range m.Members {
		if v.votes(member) {
			sites = append(sites, member.Site)
		}
	}
	return sites
}

// needMajority refuses, naming each member that is missing, unless a majority votes.
func (v *siteView) needMajority(m txlog.Membership, what string) error {
	if len(v.live(m)) >= m.Majority() {
		return nil
	}
	var causes []string
	for _, member := range m.Members {
		switch {
		case v.votes(member), member.Incarnation == 0:
		case v.hellos[member.Site] != nil:
			causes = append(causes, fmt.Sprintf(`site %s has lost its store and needs "paxoscp site rebuild %s"`, member.Site, member.Site))
		case len(m.Members) == 2:
			causes = append(causes, fmt.Sprintf("site %s does not answer (start it, on an empty store if its own is lost)", member.Site))
		default:
			causes = append(causes, fmt.Sprintf("site %s does not answer", member.Site))
		}
	}
	return refusef("%s needs %d of the sites %s, but %s", what, m.Majority(), strings.Join(m.Sites(), ", "), strings.Join(causes, " and "))
}

// checkNewcomer refuses to admit a site that belongs to another cluster, or is too
// old for this one.
func (v *siteView) checkNewcomer(goal siteGoal) error {
	if goal.verb == removing {
		return nil
	}
	if hello := v.hellos[goal.site]; hello != nil && hello.Formed && !v.joined(goal.site) {
		return refusef("site %s formed a cluster of its own: stop it, empty its store and start it with a cluster file that lists every site", goal.site)
	}
	return v.checkLevel(goal.site, v.hellos[goal.site])
}
