package site

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/level"
)

// reports holds what each other site last said of itself.
type reports map[string]*wire.Site

// of yields the reports of those members that have made one.
func (r reports) of(m txlog.Membership) iter.Seq[*wire.Site] {
	members := maps.Clone(r)
	maps.DeleteFunc(members, func(_ string, peer *wire.Site) bool { return !m.Has(peer.Voter) })
	return maps.Values(members)
}

// form takes one step towards a first membership of the sites in the cluster file,
// and reports whether it changed the identity. A store endorses one roster only,
// and the cluster exists once all on that roster have endorsed it, so no site can
// take part in two. With the roster it stores its offer of a first level.
func form(id *Identity, listed []cluster.Site, heard reports, offer wire.LevelRecord) bool {
	for _, peer := range heard {
		if peer.Formed {
			id.Roster = peer.Roster
			id.Formed = true
			id.mark(peer.Level)
			return true
		}
	}
	if len(missing(id, listed, heard)) > 0 {
		return false
	}
	if id.Roster.Epoch != 0 {
		id.Formed = true
		id.mark(level.Agree(id.Level, heard.of(id.Roster)))
		return true
	}
	id.mark(offer)
	id.Roster = txlog.Membership{Epoch: 1, Members: []txlog.Member{{Voter: id.Voter}}}
	for _, site := range listed {
		if site.Name != id.Voter.Site {
			id.Roster.Members = append(id.Roster.Members, txlog.Member{Voter: heard[site.Name].Voter})
		}
	}
	slices.SortFunc(id.Roster.Members, func(a, b txlog.Member) int { return strings.Compare(a.Site, b.Site) })
	return true
}

// missing describes the sites that hold up the next step of forming.
func missing(id *Identity, listed []cluster.Site, heard reports) []string {
	sites := id.Roster.Sites()
	if id.Roster.Epoch == 0 {
		for _, site := range listed {
			sites = append(sites, site.Name)
		}
	}
	var missing []string
	for _, name := range sites {
		switch peer := heard[name]; {
		case name == id.Voter.Site:
		case peer == nil:
			missing = append(missing, name)
		case id.Roster.Epoch == 0:
		case !id.Roster.Has(peer.Voter) || peer.Roster.Epoch != 0 && !peer.Roster.SameVoters(id.Roster):
			missing = append(missing, name+" (its store or its list of sites changed meanwhile; "+
				"give all sites one cluster file, empty their stores and start again)")
		case peer.Roster.Epoch == 0:
			missing = append(missing, name)
		}
	}
	return missing
}
