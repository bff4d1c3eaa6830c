// Package wan emulates the delay, jitter and loss between sites, at the sender
// and without privileges.
//
// A [Path] draws each datagram's delay or loss, and a [Line] holds the datagram
// back until it is due. Each end emulates its own direction, with half of the round
// trip. A sender never waits: a line that is full refuses the datagram.
package wan

import (
	"math/rand/v2"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
)

// Path is one direction of a link.
type Path struct {
	Delay, Jitter time.Duration
	Loss          float64
}

// Paths returns the paths that leave a site, by the site that they reach.
// Pairs that have no link, or a link with no effect, are absent.
func Paths(from string, links []cluster.Link) map[string]Path {
	paths := make(map[string]Path)
	for _, l := range links {
		path := Path{Delay: l.RTT / 2, Jitter: l.Jitter, Loss: l.Loss}
		switch {
		case path == Path{}:
		case l.A == from:
			paths[l.B] = path
		case l.B == from:
			paths[l.A] = path
		}
	}
	return paths
}

// Draw decides the fate of one datagram.
func (p Path) Draw() (delay time.Duration, lost bool) {
	if p.Loss > 0 && rand.Float64() < p.Loss {
		return 0, true
	}
	if p.Jitter > 0 {
		return p.Delay + rand.N(p.Jitter+1), false
	}
	return p.Delay, false
}
