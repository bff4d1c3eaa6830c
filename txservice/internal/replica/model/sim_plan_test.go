package model

import (
	"strconv"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

const siteNames = "abcde"

// plan is what a seed fixes before its run begins.
type plan struct {
	theme string
	// sites is how many there are, members or not, and start what all have stored.
	sites int
	start txlog.Chain
	// changes are the memberships that an operator moves to. With rebuilds set, a
	// member loses its store instead.
	changes  []txlog.Membership
	rebuilds bool

	// The clients and the faults all begin within the storm.
	clients, faults        int
	storm, outage, latency time.Duration

	// In percent: of messages; of answers, those before which the floor rises; of
	// outlooks; and of clients, those that try plain Paxos and those that follow
	// the crowd, which moves from the last site to the first.
	loss, repeats, delays int
	raises                int
	mistakes              int
	paxosClients, skew    int
	// stalls is the percentage of stores that apply nothing until the faults heal.
	stalls int
}

// drawPlan makes most runs short, since a fault that a long run finds usually
// needs only a few of its steps.
func (w *world) drawPlan() plan {
	p := plan{
		theme:        "rivalry",
		sites:        pick(w, []int{1, 2, 3, 3, 3, 3, 3, 3, 4, 5}),
		clients:      3 + w.rng.IntN(8),
		faults:       w.rng.IntN(5),
		latency:      pick(w, []time.Duration{2, 5, 10}) * time.Millisecond,
		loss:         pick(w, []int{0, 5, 20, 35}),
		repeats:      pick(w, []int{0, 10, 70}),
		delays:       pick(w, []int{0, 5, 20}),
		raises:       pick(w, []int{0, 50, 100}),
		mistakes:     pick(w, []int{0, 10, 40}),
		paxosClients: pick(w, []int{0, 0, 30}),
	}
	p.storm = p.latency * time.Duration(5+w.rng.IntN(40))
	p.start = emptyLog(siteNames[:p.sites])
	switch n := w.rng.IntN(200); {
	case n < 30:
		p.theme, p.sites = "boundary", max(p.sites, 2)
		p.start = cachedLogBeforeChange(w.someSites(p.sites), w.someSites(p.sites), 1+w.rng.IntN(5))
	case n < 34:
		p.theme, p.clients, p.faults, p.storm = "turmoil", 50, 20, 10*p.storm
	case n < 36:
		p.theme, p.clients, p.faults, p.storm = "migration", 60, 2, 6*time.Second
		p.skew, p.loss, p.mistakes = 90, 0, 0
	case n < 38:
		p.theme, p.faults, p.storm = "reshaping", 8, 10*p.storm
		p.clients += 10
		p.start = emptyLog(w.someSites(p.sites))
		for i := range 1 + w.rng.IntN(2) {
			p.changes = append(p.changes, membership(txlog.Epoch(2+i), w.someSites(p.sites)))
		}
	case n < 39:
		p.theme, p.clients, p.faults, p.storm = "backlog", 150, 3, 600*p.latency
		p.stalls, p.loss, p.mistakes = pick(w, []int{0, 70}), 0, 1
	case n < 41:
		p.theme, p.sites, p.rebuilds = "rebuilding", pick(w, []int{2, 2, 3}), true
		p.start = emptyLog(siteNames[:p.sites])
	}
	p.outage = p.storm / time.Duration(1+w.rng.IntN(3))
	return p
}

// someSites returns at least one of the first n.
func (w *world) someSites(n int) (sites string) {
	for sites == "" {
		for _, name := range siteNames[:n] {
			if w.chance(70) {
				sites += string(name)
			}
		}
	}
	return sites
}

// logsBeforeChange spares each seed a window of hashing.
var logsBeforeChange = map[string]txlog.Chain{}

func cachedLogBeforeChange(old, next string, left int) txlog.Chain {
	key := old + strconv.Itoa(left) + next
	if _, cached := logsBeforeChange[key]; !cached {
		logsBeforeChange[key] = logBeforeChange(old, next, left)
	}
	return logsBeforeChange[key]
}

// setUp starts the sites, and puts the plan on the agenda.
func (w *world) setUp() {
	p := &w.plan
	w.tracef("%s: %d sites, %d clients and %d faults in %v", p.theme, p.sites, p.clients, p.faults, p.storm)
	w.ledger = newLedger(p.start)
	shared := w.chance(30)
	for _, name := range siteNames[:p.sites] {
		at := &site{voter: firstVoter(string(name)), acceptor: paxos.Acceptor{Floor: p.start}}
		if w.chance(p.stalls) {
			at.stalledUntil = p.storm
		}
		for len(at.services) == 0 || shared && len(at.services) < 3 && w.chance(50) {
			s := &service{site: at, address: string(name) + strconv.Itoa(len(at.services)+1)}
			at.services = append(at.services, s)
			w.start(s)
		}
		w.sites = append(w.sites, at)
		w.services = append(w.services, at.services...)
	}

	w.unfinished = p.clients + 1
	w.after(w.upTo(p.storm), func() {
		if p.rebuilds {
			w.rebuild()
		} else {
			w.changeSites(p.changes)
		}
	})
	for left := p.clients; left > 0; {
		// Clients come in bursts, which fill the pipeline.
		at, burst := w.upTo(p.storm), min(left, 1+w.rng.IntN(4))
		for range burst {
			w.after(at+w.upTo(p.latency), w.runClient)
		}
		left -= burst
	}
	for range p.faults {
		w.after(w.upTo(p.storm), w.strike)
	}
	w.stormy = true
	w.after(p.storm, func() {
		w.tracef("the faults heal")
		w.stormy = false
	})
}
