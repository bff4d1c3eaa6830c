// Package simnet is a network in memory, on which real endpoints run in the virtual time
// of testing/synctest. Hosts have names, and each direction between two hosts has its own
// [Faults]. No datagram ever reaches a real socket.
//
// Invariants:
//   - A datagram's fate is drawn as it is sent, so a later cut does not stop it.
//   - Each direction draws from its own seeded stream, which other traffic does not move.
//   - A datagram may be lost, late or doubled, but is never changed.
//   - A killed host sends and receives nothing more.
//   - There are no goroutines, and no timers but those of datagrams under way.
package simnet

import (
	"hash/fnv"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/transport"
)

// Faults describes one direction between two hosts. The zero value is perfect.
type Faults struct {
	// Delay is what every datagram takes.
	Delay time.Duration
	// Jitter is the most that is added at random. It reorders datagrams.
	Jitter time.Duration
	// Loss and Duplicate are the shares of datagrams that never arrive and that arrive twice.
	Loss, Duplicate float64
	// Straggle is the share of datagrams that take up to StraggleFor longer.
	Straggle    float64
	StraggleFor time.Duration
	// Cut drops all that is sent.
	Cut bool
}

// Net is a set of hosts. Its methods may be called at any time, from any goroutine.
type Net struct {
	seed uint64

	mu       sync.Mutex
	hosts    map[string]*host // the living
	ips      map[string]netip.Addr
	bound    map[string]netip.AddrPort // what was passed to Listen
	sockets  map[netip.AddrPort]*socket
	links    map[pair]*link
	fallback Faults
	lastPort uint16
}

type pair struct{ from, to string }

// link has its own random stream, so that traffic elsewhere does not change its draws.
type link struct {
	faults Faults
	own    bool // faults were set for this pair
	random *rand.Rand
}

// New returns a network without faults or delays.
func New(seed uint64) *Net {
	return &Net{
		seed:    seed,
		hosts:   make(map[string]*host),
		ips:     make(map[string]netip.Addr),
		bound:   make(map[string]netip.AddrPort),
		sockets: make(map[netip.AddrPort]*socket),
		links:   make(map[pair]*link),
	}
}

// Host returns the network as the named host sees it. Others reach it as
// NAME:PORT, or by the very address that it passed to Listen.
func (n *Net) Host(name string) transport.Network {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.hosts[name] == nil {
		if _, known := n.ips[name]; !known {
			i := len(n.ips) + 1
			n.ips[name] = netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})
		}
		n.hosts[name] = &host{net: n, name: name, ip: n.ips[name]}
	}
	return n.hosts[name]
}

// Kill silences a host for good: nothing more leaves or reaches its sockets,
// and its ports are free. A later Host of that name is the machine rebooted.
func (n *Net) Kill(name string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := n.hosts[name]
	if h == nil {
		return
	}
	h.dead = true
	delete(n.hosts, name)
	for addr, s := range n.sockets {
		if s.host == h {
			s.inbox = nil
			delete(n.sockets, addr)
		}
	}
}

// SetDefault sets the faults of all pairs of different hosts that have none of their own.
func (n *Net) SetDefault(f Faults) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.fallback = f
	for p, l := range n.links {
		if !l.own && p.from != p.to {
			l.faults = f
		}
	}
}

// Set replaces the faults from one host to another.
func (n *Net) Set(from, to string, f Faults) {
	n.Change(from, to, func(old *Faults) { *old = f })
}

// Cut drops all that one host sends to another, until Heal or Set.
func (n *Net) Cut(from, to string) {
	n.Change(from, to, func(f *Faults) { f.Cut = true })
}

// Change edits the faults from one host to another. Edit must not use the network.
func (n *Net) Change(from, to string, edit func(*Faults)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.link(pair{from, to})
	l.own = true
	edit(&l.faults)
}

// Heal removes every fault but the base delays. Stragglers under way still arrive.
func (n *Net) Heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.fallback = Faults{Delay: n.fallback.Delay}
	for _, l := range n.links {
		l.faults = Faults{Delay: l.faults.Delay}
	}
}

func (n *Net) link(p pair) *link {
	l := n.links[p]
	if l == nil {
		h := fnv.New64a()
		h.Write([]byte(p.from + "\x00" + p.to))
		l = &link{random: rand.New(rand.NewPCG(n.seed, h.Sum64()))}
		if p.from != p.to {
			l.faults = n.fallback
		}
		n.links[p] = l
	}
	return l
}

func (l *link) happens(share float64) bool { return share > 0 && l.random.Float64() < share }

// copies draws how many times a datagram arrives.
func (l *link) copies() int {
	switch {
	case l.faults.Cut || l.happens(l.faults.Loss):
		return 0
	case l.happens(l.faults.Duplicate):
		return 2
	}
	return 1
}

func (l *link) delay() time.Duration {
	d := l.faults.Delay + l.upTo(l.faults.Jitter)
	if l.happens(l.faults.Straggle) {
		d += l.upTo(l.faults.StraggleFor)
	}
	return d
}

func (l *link) upTo(most time.Duration) time.Duration {
	if most <= 0 {
		return 0
	}
	return time.Duration(l.random.Int64N(int64(most) + 1))
}
