package txservice

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// site settles the site's place in the cluster: it forms the cluster with the
// other first sites, and keeps a store that has forgotten votes from voting.
type site struct {
	identityRecord
	started time.Time
	// formed is closed once the first membership is known.
	formed chan struct{}
	// vetted is closed once peers have had the chance to say that the store is
	// an old copy. The site does not vote before.
	vetted chan struct{}
	// voted is set when the age is due to rise.
	voted  atomic.Bool
	keeper worker

	mu       sync.Mutex
	heard    map[string]*wire.Site
	reported string
}

func openSite(ctx context.Context, s *Service) (*site, error) {
	t := &site{started: time.Now(), formed: make(chan struct{}), vetted: make(chan struct{}), heard: map[string]*wire.Site{}}
	t.keeper.init(&s.tasks, t.keep)
	return t, t.open(ctx, s)
}

// voter returns the site's present incarnation.
func (t *site) voter() txlog.Voter { return t.current.Load().Voter }

// hear takes in what a service of another site says of itself.
func (t *site) hear(peer *wire.Site) {
	t.mu.Lock()
	t.heard[peer.Voter.Site] = peer
	t.mu.Unlock()
	if !isClosed(t.vetted) || ageOf(peer.Ages, t.voter()) > t.current.Load().Age {
		t.keeper.kick()
	}
}

func (t *site) tend() { t.keeper.kick() }

// keep brings the identity up to date with what was heard and voted.
func (t *site) keep() {
	t.mu.Lock()
	heard := maps.Clone(t.heard)
	t.mu.Unlock()
	voted, before := t.voted.Swap(false), t.current.Load()
	change := func(id *identity) bool {
		if !id.Formed {
			return t.form(id, heard)
		}
		return age(id, heard, voted)
	}
	// The store is read even if nothing changes, so that an idle site hears of damage.
	if err := t.update(t.svc.quick.context(), change); err != nil {
		t.voted.CompareAndSwap(false, voted)
		return
	}
	id := t.current.Load()
	if id.Voter != before.Voter {
		t.svc.log.Error("the store is older than other sites remember it: it was restored from a copy and has forgotten votes")
	}
	if !id.Formed && id.revision != before.revision {
		t.keeper.kick()
	}
	if id.Formed {
		closeOnce(t.formed)
		if members := t.svc.members(); len(heard)+1 >= max(members.Majority(), id.Roster.Majority()) || time.Since(t.started) > t.svc.timeout {
			closeOnce(t.vetted)
		}
	}
	t.report()
}

// form takes one step towards a first membership. A store endorses one roster
// only, and the cluster exists once all on that roster have endorsed it, so no
// site can take part in two.
func (t *site) form(id *identity, heard map[string]*wire.Site) bool {
	for _, peer := range heard {
		if peer.Formed {
			id.Roster, id.Formed = peer.Roster, true
			return true
		}
	}
	if len(t.missing(id, heard)) > 0 {
		return false
	}
	if id.Roster.Epoch != 0 {
		id.Formed = true
		return true
	}
	id.Roster = txlog.Membership{Epoch: 1, Members: []txlog.Member{{Voter: id.Voter}}}
	for _, site := range t.svc.config.Load().Sites {
		if site.Name != id.Voter.Site {
			id.Roster.Members = append(id.Roster.Members, txlog.Member{Voter: heard[site.Name].Voter})
		}
	}
	slices.SortFunc(id.Roster.Members, func(a, b txlog.Member) int { return strings.Compare(a.Site, b.Site) })
	return true
}

// missing describes the sites that hold up the next step of forming.
func (t *site) missing(id *identity, heard map[string]*wire.Site) []string {
	sites := id.Roster.Sites()
	if id.Roster.Epoch == 0 {
		for _, site := range t.svc.config.Load().Sites {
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

// age records the peers' ages and raises the site's own. A store that peers
// remember as older than it is gets a new incarnation, like an empty one.
func age(id *identity, heard map[string]*wire.Site, voted bool) bool {
	changed := voted
	for _, peer := range heard {
		if ageOf(peer.Ages, id.Voter) > id.Age {
			id.Voter.Incarnation, id.Age = newIncarnation(), 0
			return true
		}
		if count := ageOf(peer.Ages, peer.Voter); count > ageOf(id.Seen, peer.Voter) {
			others := slices.DeleteFunc(slices.Clone(id.Seen), func(a wire.Age) bool { return a.Voter.Site == peer.Voter.Site })
			id.Seen, changed = append(others, wire.Age{Voter: peer.Voter, Count: count}), true
		}
	}
	if voted {
		id.Age++
	}
	return changed
}

func ageOf(ages []wire.Age, voter txlog.Voter) uint64 {
	for _, a := range ages {
		if a.Voter == voter {
			return a.Count
		}
	}
	return 0
}

// problem says why the site does not vote, or is empty if it does.
func (t *site) problem() string {
	id, members := t.current.Load(), t.svc.members()
	name := id.Voter.Site
	_, listed := members.Find(name)
	switch {
	case !id.Formed:
		t.mu.Lock()
		defer t.mu.Unlock()
		if missing := t.missing(id, t.heard); len(missing) > 0 {
			return "waiting for " + strings.Join(missing, ", ") + " to form the cluster"
		}
		return "starting"
	case members.Epoch == 0:
		return "starting"
	case !listed:
		return fmt.Sprintf("%s is not one of the cluster's sites: to make it one, run \"paxoscp site add %s=%s\"", name, name, t.svc.self.Addr)
	case !members.Has(id.Voter):
		return fmt.Sprintf("%s does not vote, because its store was emptied or restored and has forgotten its votes: run \"paxoscp site rebuild %s\"", name, name)
	}
	return ""
}

// report logs each change in the site's problem. Only keep calls it.
func (t *site) report() {
	switch problem := t.problem(); {
	case problem == t.reported:
		return
	case problem == "":
		t.svc.log.Info("voting as a member of the cluster")
		t.reported = ""
	case problem != "starting":
		t.svc.log.Warn(problem)
		t.reported = problem
	default:
		t.reported = problem
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// closeOnce closes a channel that only one goroutine at a time may close.
func closeOnce(c chan struct{}) {
	if !isClosed(c) {
		close(c)
	}
}
