package peers

import (
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Distance returns the round trip to a site, or 0 if it is not known.
func (p *Peers) Distance(site string) time.Duration {
	rtt, _ := p.RTT(p.At(site))
	return rtt
}

// Down reports whether a site has stopped answering.
func (p *Peers) Down(site string) bool { return p.Lost(p.At(site)) }

// Crawls reports whether a round trip is too long for a leader to be at its end.
func (p *Peers) Crawls(roundTrip time.Duration) bool { return roundTrip > p.timeout/4 }

// Farthest returns the longest round trip to any of the sites that is up, and no
// longer than one that crawls.
func (p *Peers) Farthest(sites []string) time.Duration {
	var farthest time.Duration
	for _, site := range sites {
		if site != p.self.Site && !p.Down(site) {
			farthest = max(farthest, p.Distance(site))
		}
	}
	return min(farthest, p.timeout/4)
}

// ToMajority returns the round trip that a leader at the caller's site would need.
func (p *Peers) ToMajority(members txlog.Membership) time.Duration {
	var trips []time.Duration
	for _, site := range members.Sites() {
		switch trip := p.Distance(site); {
		case site == p.self.Site:
			trips = append(trips, 0)
		case trip == 0 || p.Down(site):
			trips = append(trips, p.timeout)
		default:
			trips = append(trips, trip)
		}
	}
	slices.Sort(trips)
	return trips[members.Majority()-1]
}
