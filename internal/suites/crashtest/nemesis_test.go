package crashtest

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/txclient"
)

// fault is one kind of harm. Strike does it, and returns what undoes it.
type fault struct {
	name   string
	strike func(*nemesis) (heal func())
}

var (
	serviceFaults = []fault{
		{"kill-one", func(n *nemesis) func() { return n.kill(pick(n.dice, n.services...)) }},
		{"kill-leader", func(n *nemesis) func() { return n.kill(n.servicesOf(n.leader)...) }},
		{"kill-all", func(n *nemesis) func() { return n.kill(n.services...) }},
		{"stop-one", func(n *nemesis) func() { return n.freeze(pick(n.dice, n.services...)) }},
		{"stop-leader", func(n *nemesis) func() { return n.freeze(n.servicesOf(n.leader)...) }},
		{"stop-all", func(n *nemesis) func() { return n.freeze(n.services...) }},
	}
	linkFaults = []fault{
		{"loss", (*nemesis).lose},
		{"cut", (*nemesis).cut},
	}
	hbaseFaults = []fault{
		{"hbase-kill-one", func(n *nemesis) func() { return n.killHBase(n.victim()) }},
		{"hbase-kill-all", func(n *nemesis) func() { return n.killHBase(sites...) }},
		{"hbase-stop-one", func(n *nemesis) func() { return n.freezeHBase(n.victim()) }},
		{"hbase-stop-all", func(n *nemesis) func() { return n.freezeHBase(sites...) }},
	}
	noFault = fault{strike: func(*nemesis) func() { return func() {} }}
)

// nemesis harms the cluster in rounds, and requires it to recover after each.
type nemesis struct {
	*rig
	bank   *bank
	dice   dice
	struck map[string]int
	// leader is the site that led a group when the round began.
	leader string
}

func (n *nemesis) String() string {
	var counts []string
	for _, name := range slices.Sorted(maps.Keys(n.struck)) {
		counts = append(counts, fmt.Sprint(name, " ", n.struck[name]))
	}
	return fmt.Sprintf("%d snapshots; faults: %s", n.timesLogged(snapshotLine), strings.Join(counts, ", "))
}

// run deals every fault once, and goes on dealing until the time is up. A round
// pairs a fault of the services with one of their surroundings.
func (n *nemesis) run(surroundings []fault, span time.Duration) {
	end, reported := time.Now().Add(span), time.Now()
	n.awaitRecovery()
	for first := true; first || time.Now().Before(end); first = false {
		n.outage()
		rounds := len(serviceFaults)
		if !first {
			rounds += 2 // so that every fault also comes alone
		}
		inner, outer := n.deal(serviceFaults, rounds), n.deal(surroundings, rounds)
		for i := 0; i < rounds && (first || time.Now().Before(end)); i++ {
			n.round(inner[i], outer[i])
			if testing.Verbose() && time.Since(reported) > 30*time.Second {
				reported = time.Now()
				n.t.Logf("%v: %v; %v", time.Since(n.start).Round(time.Second), n.bank, n)
			}
		}
	}
	// On a slow machine the others may not have collected before the site was back.
	for tries := 0; tries < 5 && n.timesLogged(snapshotLine) == 0; tries++ {
		n.outage()
	}
}

func (n *nemesis) deal(faults []fault, size int) []fault {
	hand := slices.Concat(faults, slices.Repeat([]fault{noFault}, size-len(faults)))
	n.dice.Shuffle(size, func(i, j int) { hand[i], hand[j] = hand[j], hand[i] })
	return hand
}

// round heals the surroundings first, since serve refuses to start without its store.
func (n *nemesis) round(inner, outer fault) {
	n.findLeader()
	var heals []func()
	for _, f := range []fault{outer, inner} {
		if f.name != "" {
			n.note("%s; the leader is %s", f.name, n.leader)
			n.struck[f.name]++
		}
		heals = append(heals, f.strike(n))
		time.Sleep(n.dice.upTo(timeout / 4))
	}
	// Some faults end before the others notice, and some after.
	time.Sleep(pick(n.dice, timeout/10, timeout, 2*timeout))
	for _, heal := range heals {
		n.note("healing")
		heal()
	}
	n.awaitRecovery()
}

// outage keeps a site down until the others have collected what it missed.
func (n *nemesis) outage() {
	n.findLeader()
	site, group := n.victim(), pick(n.dice, groups...)
	n.note("outage")
	n.struck["outage"]++
	heal := n.kill(n.servicesOf(site)...)
	missed := n.tip(group).Decided + 1
	n.await("the horizon to pass a site that is down", func() bool { return n.tip(group).Horizon > missed })
	time.Sleep(timeout) // each site collects on its next pass
	n.note("healing")
	heal()
	n.awaitRecovery()
}

// awaitRecovery returns once every site serves and every group commits again.
func (n *nemesis) awaitRecovery() {
	n.await("every service to vote", func() bool {
		return !slices.ContainsFunc(n.status().Services, func(s admin.ServiceStatus) bool { return !s.Votes })
	})
	before := n.bank.commitsByGroup()
	n.await("a commit in every group", func() bool {
		for group, commits := range n.bank.commitsByGroup() {
			if commits == before[group] {
				return false
			}
		}
		return true
	})
	n.note("recovered")
}

func (n *nemesis) findLeader() {
	group := pick(n.dice, string(txclient.Leader), mixed)
	n.await("a leader of group "+group, func() bool {
		n.leader = n.tip(group).Leader
		return n.leader != ""
	})
}

// victim favours the leader's site.
func (n *nemesis) victim() string { return pick(n.dice, n.leader, pick(n.dice, sites...)) }

func (n *nemesis) signal(signal syscall.Signal, services []*service) {
	n.checkAlive()
	for _, s := range services {
		s.process().Signal(signal)
		n.note("  %s: %v", s.name, signal)
	}
}

func (n *nemesis) kill(services ...*service) func() {
	n.signal(syscall.SIGKILL, services)
	for _, s := range services {
		s.process().Wait()
		s.down = true
	}
	return func() { n.serve(sites...) }
}

func (n *nemesis) freeze(services ...*service) func() {
	n.signal(syscall.SIGSTOP, services)
	return func() { n.signal(syscall.SIGCONT, services) }
}

func (n *nemesis) killHBase(sites ...string) func() {
	n.note("  HBase of %v: killed", sites)
	together(n.t, sites, func(site string) { n.store(site).Kill() })
	return func() { together(n.t, sites, func(site string) { n.store(site).Restart() }) }
}

func (n *nemesis) freezeHBase(sites ...string) func() {
	n.note("  HBase of %v: stopped", sites)
	together(n.t, sites, func(site string) { n.store(site).Pause() })
	return func() { together(n.t, sites, func(site string) { n.store(site).Resume() }) }
}

func (n *nemesis) lose() func() {
	return n.damage(func(l *cluster.Link) { l.Loss, l.Jitter = pick(n.dice, 0.05, 0.2, 0.5), roundTrip })
}

// cut parts a site from both others, or from one of them.
func (n *nemesis) cut() func() {
	site, spared := n.victim(), pick(n.dice, "", pick(n.dice, sites...))
	return n.damage(func(l *cluster.Link) {
		if l.A == site && l.B != spared || l.B == site && l.A != spared {
			l.Loss = 1
		}
	})
}

// damage returns once every service has taken up the change. Clients follow within a second.
func (n *nemesis) damage(change func(*cluster.Link)) func() {
	n.setLinks(func(l *cluster.Link) {
		change(l)
		n.note("  link %+v", *l)
	})
	n.await("every service to announce the loss", func() bool {
		return !slices.ContainsFunc(n.services, func(s *service) bool { return !strings.Contains(s.wan(), " loss ") })
	})
	return func() { n.setLinks(func(*cluster.Link) {}) }
}
