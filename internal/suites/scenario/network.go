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

func (c *Cluster) delay(from, to string) time.Duration {
	switch first, second := min(from, to), max(from, to); {
	case from == to:
		return withinSite
	case first == "a" && second == "b":
		return Near / 2
	case c.layout.Even:
		return Near/2 + time.Millisecond
	case first == "a":
		return Far / 2
	}
	return Farthest / 2
}

func (c *Cluster) place(host, site string) { c.rewire(func() { c.sites[host] = site }) }

func (c *Cluster) rewire(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	for from, fromSite := range c.sites {
		for to, toSite := range c.sites {
			cut := c.cuts[[2]string{fromSite, toSite}] || c.cuts[[2]string{fromSite, to}]
			c.net.Set(from, to, simnet.Faults{Delay: c.delay(fromSite, toSite), Cut: cut})
		}
	}
}

// Cut drops all traffic between a site and each of the others, their clients'
// too. Datagrams under way still arrive, and so do the script's own messages.
func (c *Cluster) Cut(site string, others ...string) {
	c.rewire(func() {
		for _, other := range others {
			if other != site {
				c.cuts[[2]string{site, other}], c.cuts[[2]string{other, site}] = true, true
			}
		}
	})
}

// Isolate cuts a site off from all others.
func (c *Cluster) Isolate(site string) { c.Cut(site, c.Sites()...) }

// Deafen drops all that is sent to a client, which can still send.
func (c *Cluster) Deafen(client *Client) {
	c.rewire(func() {
		for _, site := range c.Sites() {
			c.cuts[[2]string{site, client.host}] = true
		}
	})
}

// Heal undoes every cut.
func (c *Cluster) Heal() { c.rewire(func() { clear(c.cuts) }) }
