// Package scenario is the kit for scripted tests, which play one race or one fault step
// by step on a virtual cluster. A script opens clients, cuts links and crashes sites,
// and can itself send the messages of a proposer that has gone wrong. The scripts are
// in internal/suites/scenario.
//
// Invariants:
//   - Delays are fixed and nothing is lost unless the script cuts it, so a script may
//     count round trips by the clock.
//   - The script's own requests take next to no time, and no cut stops them.
//   - A step that cannot do as it says fails the test, so a script checks only errors
//     that it is about.
package scenario

import (
	"cmp"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/testkit/virtual"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// Timeout is the silence after which a peer counts as lost.
const Timeout = cluster.DefaultTimeout

// Patience bounds whatever a script expects to succeed.
const Patience = virtual.DefaultPatience

// Protocols lists every way to commit.
var Protocols = []txclient.Protocol{txclient.Paxos, txclient.PaxosCP, txclient.Leader}

// Layout describes a cluster. Its sites are a, b and so on, and the services of
// site a run on the hosts a0, a1 and so on.
type Layout struct {
	// Sites is 3 by default.
	Sites int
	// Services is how many share each site's store, by default 1.
	Services int
	// Even makes every round trip about [Near], so that Paxos-CP hears all sites.
	// That between a and b stays the shortest.
	Even bool
	// Uncached makes every read reach the store.
	Uncached bool
	// FiledCache gives each cell cache a file, and 512 KiB of memory.
	FiledCache bool
	// GroupIdleTime and MaxOpenGroups are as in txservice.Options.
	GroupIdleTime time.Duration
	MaxOpenGroups int
	// Stopped leaves it to the script to start the services.
	Stopped bool
}

// Cluster is a virtual cluster whose sites lie at fixed distances.
type Cluster struct {
	*virtual.Cluster
	// Probe sends the script's own requests.
	Probe *peers.Peers

	even    bool
	clients int

	mu sync.Mutex
	// sites gives each host's site.
	sites map[string]string
	cuts  map[link]bool
}

// Run runs a script against a new cluster.
func Run(t *testing.T, layout Layout, script func(*Cluster)) {
	t.Helper()
	virtual.Run(t, layout.options(), func(v *virtual.Cluster) {
		c := newCluster(v, layout)
		if !layout.Stopped {
			c.Form()
		}
		script(c)
	})
}

// RunEach runs a script once for each protocol, on a new cluster each time.
func RunEach(t *testing.T, layout Layout, script func(*Cluster, txclient.Protocol)) {
	t.Helper()
	for _, p := range Protocols {
		t.Run(string(p), func(t *testing.T) { Run(t, layout, func(c *Cluster) { script(c, p) }) })
	}
}

func (l Layout) options() virtual.Options {
	// Scripts damage stores to make services halt, and check that themselves.
	o := virtual.Options{Seed: 1, Services: l.Services, OnHalt: func(string, error) {}}
	o.GroupIdleTime, o.MaxOpenGroups = l.GroupIdleTime, l.MaxOpenGroups
	if l.Uncached {
		o.CacheBytes = -1
	} else if l.FiledCache {
		o.CacheBytes, o.CacheFile = 512<<10, true
	}
	return o
}

func newCluster(v *virtual.Cluster, layout Layout) *Cluster {
	c := &Cluster{Cluster: v, even: layout.Even, sites: map[string]string{}, cuts: map[link]bool{}}
	c.Net.SetDefault(simnet.Faults{Delay: withinSite})
	for i := range cmp.Or(layout.Sites, 3) {
		site := string(rune('a' + i))
		c.List(site)
		c.NewDisk(site)
		for _, host := range c.Hosts(site) {
			c.Place(host, site)
		}
	}
	var err error
	c.Probe, err = peers.Open(c.On("probe"), peers.Options{Cluster: c.Config, Self: peers.Service{Site: "a"}})
	c.Must(err)
	c.T.Cleanup(func() { c.Must(c.Probe.Close()) })
	return c
}

// Form starts every site in the cluster file, and waits until all are in touch.
func (c *Cluster) Form() {
	c.T.Helper()
	c.Start(c.Sites()...)
	c.AwaitReady(c.Sites()...)
	c.awaitInTouch()
}

// awaitInTouch waits until every service has had news from a majority. Before
// that its clients confirm before they commit, and so fail in other ways.
func (c *Cluster) awaitInTouch() {
	c.T.Helper()
	for _, host := range c.Running() {
		c.Eventually(host+" is in touch", func() bool {
			reply, err := c.Service(host).Ask(c.Context(), wire.Request{Begin: &wire.Begin{}})
			return err == nil && !reply.Behind
		})
	}
}
