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
	"github.com/paxoscp/paxoscp/internal/testkit/bank"
	"github.com/paxoscp/paxoscp/internal/testkit/fleet"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txclient"
)

const snapshotLine = "installed the snapshot"

// fault is one kind of harm. Strike does it, and returns what undoes it.
type fault struct {
	name   string
	strike func(*nemesis) (heal func())
}

var (
	serviceFaults = []fault{
		{"kill-one", func(n *nemesis) func() { return n.kill(bank.Pick(n.dice, n.Services...)) }},
		{"kill-leader", func(n *nemesis) func() { return n.kill(n.ServicesOf(n.leader)...) }},
		{"kill-all", func(n *nemesis) func() { return n.kill(n.Services...) }},
		{"stop-one", func(n *nemesis) func() { return n.freeze(bank.Pick(n.dice, n.Services...)) }},
		{"stop-leader", func(n *nemesis) func() { return n.freeze(n.ServicesOf(n.leader)...) }},
		{"stop-all", func(n *nemesis) func() { return n.freeze(n.Services...) }},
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
	*fleet.Fleet
	// stores is by site, and empty on Pebble.
	stores []*hbasetest.Instance
	bank   *bank.Bank
	dice   bank.Dice
	struck map[string]int
	// leader is the site that led a group when the round began.
	leader string
}

func (n *nemesis) String() string {
	var counts []string
	for _, name := range slices.Sorted(maps.Keys(n.struck)) {
		counts = append(counts, fmt.Sprint(name, " ", n.struck[name]))
	}
	return fmt.Sprintf("%d snapshots; faults: %s", n.TimesLogged(snapshotLine), strings.Join(counts, ", "))
}

// run deals every fault once, and goes on dealing until the time is up. A round
// pairs a fault of the services with one of their surroundings.
func (n *nemesis) run(surroundings []fault, span time.Duration) {
	end, reported := time.Now().Add(span), time.Now()
	n.AwaitRecovery(n.bank)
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
				n.T.Logf("%v: %v; %v", time.Since(n.Started).Round(time.Second), n.bank, n)
			}
		}
	}
	// On a slow machine the others may not have collected before the site was back.
	for tries := 0; tries < 5 && n.TimesLogged(snapshotLine) == 0; tries++ {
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
			n.Note("%s; the leader is %s", f.name, n.leader)
			n.struck[f.name]++
		}
		heals = append(heals, f.strike(n))
		time.Sleep(n.dice.UpTo(fleet.Timeout / 4))
	}
	// Some faults end before the others notice, and some after.
	time.Sleep(bank.Pick(n.dice, fleet.Timeout/10, fleet.Timeout, 2*fleet.Timeout))
	for _, heal := range heals {
		n.Note("healing")
		heal()
	}
	n.AwaitRecovery(n.bank)
}

// outage keeps a site down until the others have collected what it missed.
func (n *nemesis) outage() {
	n.findLeader()
	site, group := n.victim(), bank.Pick(n.dice, bank.Groups...)
	n.Note("outage")
	n.struck["outage"]++
	heal := n.kill(n.ServicesOf(site)...)
	missed := n.Tip(group).Decided + 1
	n.Await("the horizon to pass a site that is down", func() bool { return n.Tip(group).Horizon > missed })
	time.Sleep(fleet.Timeout) // each site collects on its next pass
	n.Note("healing")
	heal()
	n.AwaitRecovery(n.bank)
}

func (n *nemesis) findLeader() {
	group := bank.Pick(n.dice, string(txclient.Leader), bank.Mixed)
	n.Await("a leader of group "+group, func() bool {
		n.leader = n.Tip(group).Leader
		return n.leader != ""
	})
}

// victim favours the leader's site.
func (n *nemesis) victim() string { return bank.Pick(n.dice, n.leader, bank.Pick(n.dice, sites...)) }

func (n *nemesis) signal(signal syscall.Signal, services []*fleet.Service) {
	n.CheckAlive()
	for _, s := range services {
		s.Process().Signal(signal)
		n.Note("  %s: %v", s.Name, signal)
	}
}

func (n *nemesis) kill(services ...*fleet.Service) func() {
	n.signal(syscall.SIGKILL, services)
	for _, s := range services {
		s.Wait()
	}
	return func() { n.Serve(sites...) }
}

func (n *nemesis) freeze(services ...*fleet.Service) func() {
	n.signal(syscall.SIGSTOP, services)
	return func() { n.signal(syscall.SIGCONT, services) }
}

func (n *nemesis) store(site string) *hbasetest.Instance { return n.stores[slices.Index(sites, site)] }

func (n *nemesis) killHBase(sites ...string) func() {
	n.Note("  HBase of %v: killed", sites)
	together(n.T, sites, func(site string) { n.store(site).Kill() })
	return func() { together(n.T, sites, func(site string) { n.store(site).Restart() }) }
}

func (n *nemesis) freezeHBase(sites ...string) func() {
	n.Note("  HBase of %v: stopped", sites)
	together(n.T, sites, func(site string) { n.store(site).Pause() })
	return func() { together(n.T, sites, func(site string) { n.store(site).Resume() }) }
}

func (n *nemesis) lose() func() {
	return n.damage(func(l *cluster.Link) { l.Loss, l.Jitter = bank.Pick(n.dice, 0.05, 0.2, 0.5), fleet.RoundTrip })
}

// cut parts a site from both others, or from one of them.
func (n *nemesis) cut() func() {
	site, spared := n.victim(), bank.Pick(n.dice, "", bank.Pick(n.dice, sites...))
	return n.damage(func(l *cluster.Link) {
		if l.A == site && l.B != spared || l.B == site && l.A != spared {
			l.Loss = 1
		}
	})
}

// damage returns once every service has taken up the change. Clients follow within a second.
func (n *nemesis) damage(change func(*cluster.Link)) func() {
	n.SetLinks(func(l *cluster.Link) {
		change(l)
		n.Note("  link %+v", *l)
	})
	n.Await("every service to announce the loss", func() bool {
		return !slices.ContainsFunc(n.Services, func(s *fleet.Service) bool { return !strings.Contains(wanOf(s), " loss ") })
	})
	return func() { n.SetLinks(func(*cluster.Link) {}) }
}

// wanOf returns the last line in which a service described the emulated WAN.
func wanOf(s *fleet.Service) string {
	log := s.Process().Stderr()
	line, _, _ := strings.Cut(log[max(0, strings.LastIndex(log, "emulated WAN")):], "\n")
	return line
}
