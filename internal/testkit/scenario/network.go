package scenario

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
)

// The round trips between sites.
const (
	// Near is the round trip between a and b.
	Near = 20 * time.Millisecond
	// Far is the round trip between a and any other site.
	Far = 90 * time.Millisecond
	// Farthest is the round trip between any two other sites.
	Farthest = 120 * time.Millisecond
)

// withinSite is the one-way delay inside a site, and from a script to any host.
const withinSite = 10 * time.Microsecond

// link is one direction, from a site to a site or a host.
type link struct{ from, to string }

func (c *Cluster) delay(from, to string) time.Duration {
	switch first, second := min(from, to), max(from, to); {
	case from == to:
		return withinSite
	case first == "a" && second == "b":
		return Near / 2
	case c.even:
		return Near/2 + time.Millisecond
	case first == "a":
		return Far / 2
	}
	return Farthest / 2
}

// Place puts a host in a site, whose distances and cuts it then shares.
func (c *Cluster) Place(host, site string) { c.rewire(func() { c.sites[host] = site }) }

// Outside returns the hosts that are placed in other sites than this one.
func (c *Cluster) Outside(site string) []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	var hosts []string
	for host, its := range c.sites {
		if its != site {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

// rewire makes a change to the places or the cuts, and sets every link anew.
func (c *Cluster) rewire(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	for from, fromSite := range c.sites {
		for to, toSite := range c.sites {
			cut := c.cuts[link{fromSite, toSite}] || c.cuts[link{fromSite, to}]
			c.Net.Set(from, to, simnet.Faults{Delay: c.delay(fromSite, toSite), Cut: cut})
		}
	}
}

// Cut drops all traffic between a site and each of the others, their clients'
// too. Datagrams under way still arrive, and so do the script's own messages.
func (c *Cluster) Cut(site string, others ...string) { c.setCut(true, site, others) }

// Join undoes a Cut.
func (c *Cluster) Join(site string, others ...string) { c.setCut(false, site, others) }

func (c *Cluster) setCut(cut bool, site string, others []string) {
	c.rewire(func() {
		for _, other := range others {
			if other != site {
				c.cuts[link{site, other}], c.cuts[link{other, site}] = cut, cut
			}
		}
	})
}

// Isolate cuts a site off from all others.
func (c *Cluster) Isolate(site string) { c.Cut(site, c.Sites()...) }

// CutOneWay drops what each of some sites sends to a site or a host.
func (c *Cluster) CutOneWay(from []string, to string) {
	c.rewire(func() {
		for _, site := range from {
			c.cuts[link{site, to}] = true
		}
	})
}

// Deafen drops all that is sent to a client, which can still send.
func (c *Cluster) Deafen(client *Client) { c.CutOneWay(c.Sites(), client.Host) }

// Heal undoes every cut.
func (c *Cluster) Heal() { c.rewire(func() { clear(c.cuts) }) }
