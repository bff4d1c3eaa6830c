package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/txclient"
)

const (
	// timeout is short, so that a run holds many timeouts.
	timeout = 500 * time.Millisecond
	// healTime is how long a healed cluster may take over anything.
	healTime = 2 * time.Minute
	// spares is how many sites can be added.
	spares = 2
	// smallCache is the least memory with which a cache uses its file.
	smallCache = 256 << 10
)

// theme is what a seed spends its time on. A seed that had everything would be
// slow, and would get little done.
type theme string

const (
	// turmoil is a long storm.
	turmoil theme = "turmoil"
	// rivalry is a short storm, in which clients that never rest compete for positions.
	rivalry theme = "rivalry"
	// reshaping is several changes of sites in a row, in a mild storm.
	reshaping theme = "reshaping"
	// sickness is a short storm, and then a sick minority.
	sickness theme = "sickness"
)

// valueSize is the size of the values.
type valueSize string

const (
	// smallValues mostly fit a datagram.
	smallValues valueSize = "light"
	// cacheFilling values are more than a small cache has memory for.
	cacheFilling valueSize = "overflowing"
	// largeValues are sometimes so large that a few fill a page.
	largeValues valueSize = "heavy"
)

// plan is the cluster and the clients that a seed stands for.
type plan struct {
	seed      uint64
	theme     theme
	valueSize valueSize
	sites     int
	services  int // per site; more than one share a store
	shared    bool
	uncached  bool
	// shortPages is the share of scans that a store ends early, even when it is well.
	shortPages float64
	// delays holds each site's distance from the middle of the network.
	delays  []time.Duration
	history time.Duration
	// wrongClocks sets some hosts' clocks ahead or back.
	wrongClocks bool
	groups      []string
	keys        int
	// scans is the share of reads that are of whole rows or ranges, and deletes that of
	// writes that remove something.
	scans, deletes float64
	// across is the share of transactions that may span groups, and counts that of
	// operations on counters.
	across, counts float64
	protocols      []txclient.Protocol
	clients        []clientPlan
	// stormTime is the least that the faults and the workload last.
	stormTime time.Duration
	// changes counts the changes of sites.
	changes int
}

type clientPlan struct {
	site          int
	protocol      txclient.Protocol
	maxPromotions int
	embedded      bool
	// blindWrites makes every transaction one blind write, so that many commit.
	blindWrites bool
	// shortDeadlines keeps every deadline under the cluster's timeout.
	shortDeadlines bool
	// burst is how many transactions it runs at once, which a leader then batches.
	burst int
	// think bounds the pause before each transaction, and late is that before the first.
	think, late time.Duration
}

// dice is a seeded source of choices. Each goroutine has its own.
type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

// fork returns dice for another goroutine, or for work that throws them a varying
// number of times.
func (d dice) fork() dice { return newDice(d.Uint64(), 0) }

func (d dice) chance(p float64) bool { return d.Float64() < p }

func (d dice) upTo(limit time.Duration) time.Duration { return time.Duration(d.Int64N(int64(limit))) }

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }

func shuffled[T any](d dice, from []T) []T {
	from = slices.Clone(from)
	d.Shuffle(len(from), func(i, j int) { from[i], from[j] = from[j], from[i] })
	return from
}

var (
	leaderOnly   = []txclient.Protocol{txclient.Leader}
	combining    = []txclient.Protocol{txclient.PaxosCP}
	clientDriven = []txclient.Protocol{txclient.Paxos, txclient.PaxosCP}
	// pipelined has enough of the leader's clients to keep several entries in flight.
	pipelined    = []txclient.Protocol{txclient.Leader, txclient.PaxosCP, txclient.Leader}
	allProtocols = []txclient.Protocol{txclient.Paxos, txclient.PaxosCP, txclient.Leader}
)

func newPlan(seed uint64) plan {
	d := newDice(seed, 0)
	p := plan{
		seed: seed, theme: pick(d, turmoil, rivalry, reshaping, sickness),
		valueSize: smallValues, sites: pick(d, 1, 2, 3, 3, 3, 3, 3, 4, 5), services: 1, shared: d.chance(0.7), uncached: d.chance(0.2),
		history: pick(d, time.Second, time.Second, 3*time.Second, time.Hour), wrongClocks: d.chance(0.3),
		groups: []string{"g", "h"}[:pick(d, 1, 1, 2)], keys: pick(d, 2, 4, 8),
		shortPages: pick(d, 0, 0, 0.8), scans: pick(d, 0.2, 0.4, 0.9), deletes: pick(d, 0.1, 0.3, 0.5),
		protocols: pick(d, leaderOnly, leaderOnly, combining, clientDriven, allProtocols),
	}
	reach := pick(d, time.Millisecond, 10*time.Millisecond, 30*time.Millisecond)
	switch p.theme {
	case turmoil:
		p.stormTime, p.changes = 8*time.Second, pick(d, 0, 0, 0, 1)
		p.valueSize = pick(d, smallValues, smallValues, smallValues, smallValues, smallValues, smallValues, smallValues, cacheFilling, cacheFilling, largeValues)
	case rivalry:
		p.stormTime, p.sites, p.groups = 3*time.Second, pick(d, 3, 3, 3, 5), p.groups[:1]
		p.protocols = pick(d, combining, clientDriven, allProtocols, pipelined, pipelined)
		reach = pick(d, 10*time.Millisecond, 30*time.Millisecond)
	case reshaping:
		p.stormTime, p.sites, p.changes = 3*time.Second, pick(d, 1, 2, 3, 3, 3, 3, 3, 4), 2+d.IntN(3)
	case sickness:
		p.stormTime, p.sites = time.Second, pick(d, 3, 3, 3, 3, 3, 4, 5)
		// Progress is not promised to clients that compete with a leader, to basic Paxos
		// among rivals, or to more of Paxos-CP than its round trips leave time for.
		p.protocols, reach = leaderOnly, min(reach, 10*time.Millisecond)
		if d.chance(0.25) {
			p.protocols, reach = combining, time.Millisecond
		}
	}
	if p.valueSize == cacheFilling {
		p.uncached, p.groups, p.keys, p.deletes = false, p.groups[:1], 48, 0.05
	}
	if p.shared {
		// The cost of a seed grows with the square of its processes.
		p.services = min(pick(d, 1, 2, 2, 2, 2, 3), max(pick(d, 6, 6, 6, 10)/p.sites, 1))
	}
	for range p.sites + spares {
		p.delays = append(p.delays, 100*time.Microsecond+d.upTo(reach))
	}
	p.drawClients(d)
	p.drawFeatures(newDice(seed, 20))
	return p
}

// drawFeatures leaves many seeds with plain transactions, since the others go through a
// service and so seldom compete for a position.
func (p *plan) drawFeatures(d dice) {
	if p.valueSize == cacheFilling || d.chance(0.4) {
		return
	}
	p.counts = pick(d, 0, 0.2, 0.7)
	if p.counts == 0 || d.chance(0.8) {
		p.across, p.groups = pick(d, 0.2, 0.5, 0.9), []string{"g", "h", "i", "j"}[:pick(d, 2, 2, 2, 3, 3, 4)]
	}
	if p.theme == sickness {
		p.groups = p.groups[:min(len(p.groups), 2)] // Each needs a writer at a healthy site.
	}
}

func (p *plan) drawClients(d dice) {
	count := 2 + d.IntN(4)
	if p.theme == rivalry {
		count += 2
	}
	for i := range count {
		c := clientPlan{
			site: d.IntN(p.sites), protocol: pick(d, p.protocols...), maxPromotions: pick(d, -1, -1, -1, 1),
			embedded: d.chance(0.15), shortDeadlines: d.chance(0.2), think: pick(d, 50*time.Millisecond, 400*time.Millisecond, time.Second),
		}
		if p.theme == rivalry {
			c.protocol, c.think = p.protocols[i%len(p.protocols)], 20*time.Millisecond
		}
		c.burst = 1
		if c.protocol == txclient.Leader && d.chance(0.3) {
			c.burst, c.think = 4, 3*c.think
		}
		p.clients = append(p.clients, c)
	}
	// Sometimes a busy writer turns up late, and draws the lead to its site.
	if d.chance(0.4) && p.theme == turmoil && slices.Contains(p.protocols, txclient.Leader) {
		for i := range p.clients {
			p.clients[i].think = 2 * time.Second
		}
		first := &p.clients[0]
		first.protocol, first.think = txclient.Leader, 800*time.Millisecond
		p.clients = append(p.clients, clientPlan{
			site: (first.site + 1) % p.sites, protocol: txclient.Leader, think: 60 * time.Millisecond, late: p.stormTime / 4, blindWrites: d.chance(0.5), burst: 1,
		})
	}
}

func (p plan) String() string {
	return fmt.Sprintf("%s: %d sites of %d services, shared %t, uncached %t, delays %v, history %v, %d groups of %d keys, across %v, counts %v, %s values, clients %v",
		p.theme, p.sites, p.services, p.shared, p.uncached, p.delays, p.history, len(p.groups), p.keys, p.across, p.counts, p.valueSize, p.clients)
}
