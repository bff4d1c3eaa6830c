// Package scenario runs real services and clients under a test's script, on a
// simulated network and in-memory stores. Time is virtual, so timeouts are free
// and round trips are exact.
package scenario

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Timeout is the silence after which a peer counts as lost.
const Timeout = cluster.DefaultTimeout

// patience bounds whatever a script expects to succeed.
const patience = 30 * time.Second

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
	// Stopped leaves it to the script to start the services.
	Stopped bool
}

// Cluster is a running cluster. Its methods fail the test if they cannot do as
// they say.
type Cluster struct {
	T      *testing.T
	Config cluster.Config
	// Disks holds each site's data. A script may replace a stopped site's.
	Disks map[string]*memstore.Disk

	layout   Layout
	net      *simnet.Net
	probe    *peers.Peers
	services map[string]process
	clients  []*Client

	mu sync.Mutex
	// sites gives each host's site.
	sites map[string]string
	cuts  map[[2]string]bool
}

type process struct {
	service *txservice.Service
	store   store.Store
}

// Run runs a script against a new cluster.
func Run(t *testing.T, layout Layout, script func(*Cluster)) {
	t.Helper()
	invariant.Enable()
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, layout)
		defer c.close()
		if !layout.Stopped {
			c.Start(c.Sites()...)
			c.AwaitReady(c.Sites()...)
			c.awaitInTouch()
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

func newCluster(t *testing.T, layout Layout) *Cluster {
	c := &Cluster{
		T: t, layout: layout, net: simnet.New(1), Disks: map[string]*memstore.Disk{},
		services: map[string]process{}, sites: map[string]string{}, cuts: map[[2]string]bool{},
	}
	c.net.SetDefault(simnet.Faults{Delay: withinSite})
	var sites []cluster.Site
	for i := range cmp.Or(layout.Sites, 3) {
		site := cluster.Site{Name: string(rune('a' + i))}
		for _, host := range c.hosts(site.Name) {
			site.Addresses = append(site.Addresses, address(host))
			c.place(host, site.Name)
		}
		sites, c.Disks[site.Name] = append(sites, site), memstore.New(layout.Services > 1)
	}
	var err error
	c.Config, err = cluster.New(sites).Check()
	c.Must(err)
	c.probe, err = peers.Open(c.on("probe"), peers.Options{Cluster: c.Config, Self: peers.Service{Site: "a"}})
	c.Must(err)
	return c
}

func (c *Cluster) close() {
	for _, client := range c.clients {
		client.Kill()
	}
	for host := range c.services {
		c.Kill(host)
	}
	c.Must(c.probe.Close())
	// Time stops with the script, so let every timer run out first.
	time.Sleep(2 * patience)
}

func address(host string) string { return host + ":7000" }

func (c *Cluster) hosts(site string) []string {
	hosts := make([]string, max(c.layout.Services, 1))
	for i := range hosts {
		hosts[i] = fmt.Sprint(site, i)
	}
	return hosts
}

func (c *Cluster) on(host string) context.Context {
	return peers.WithNetwork(context.Background(), c.net.Host(host))
}

// Sites returns the names of the sites.
func (c *Cluster) Sites() []string {
	var names []string
	for _, site := range c.Config.Sites {
		names = append(names, site.Name)
	}
	return names
}

// Service returns the service that runs on a host.
func (c *Cluster) Service(host string) *txservice.Service { return c.services[host].service }

// Start starts the services of each site on its disk.
func (c *Cluster) Start(sites ...string) {
	c.T.Helper()
	for _, site := range sites {
		for _, host := range c.hosts(site) {
			c.Must(c.StartOn(host, c.Disks[site].Open()))
		}
	}
}

// StartOn starts one service on a store, which it then owns.
func (c *Cluster) StartOn(host string, s store.Store) error {
	options := txservice.Options{Cluster: c.Config, Site: host[:1], Address: address(host), Store: s}
	if c.layout.Uncached {
		options.CacheBytes = -1
	} else if c.layout.FiledCache {
		options.CacheBytes, options.CacheDir = 512<<10, c.T.TempDir()
	}
	service, err := txservice.Start(c.on(host), options)
	if err != nil {
		c.Must(s.Close())
		return err
	}
	c.services[host] = process{service, s}
	return nil
}

// AwaitReady waits until the sites' services serve.
func (c *Cluster) AwaitReady(sites ...string) {
	c.T.Helper()
	for _, site := range sites {
		for _, host := range c.hosts(site) {
			select {
			case <-c.Service(host).Ready():
			case <-time.After(patience):
				c.T.Fatalf("%s is not ready", host)
			}
		}
	}
}

// awaitInTouch waits until every service has had news from a majority. Before
// that its clients confirm before they commit, and so fail in other ways.
func (c *Cluster) awaitInTouch() {
	c.T.Helper()
	for host := range c.services {
		c.Eventually(host+" is in touch", func() bool {
			var reply wire.Reply
			c.Must(codec.Unmarshal(c.Service(host).Handle(c.Context(), codec.Marshal(&wire.Request{Begin: &wire.Begin{}})), &reply))
			return reply.Error == nil && !reply.Behind
		})
	}
}

// Kill ends a service at once. Its store keeps all that was written.
func (c *Cluster) Kill(host string) {
	if p, running := c.services[host]; running {
		delete(c.services, host)
		c.net.Kill(host)
		// Scripts crash stores and make services halt, and check that themselves.
		_, _ = p.store.Close(), p.service.Close()
	}
}

// Crash cuts each site's power, which may lose what its store had not synced.
func (c *Cluster) Crash(sites ...string) {
	for _, site := range sites {
		c.Disks[site].Crash()
		for _, host := range c.hosts(site) {
			c.Kill(host)
		}
	}
}

// Restart crashes the sites and starts them again.
func (c *Cluster) Restart(sites ...string) {
	c.T.Helper()
	c.Crash(sites...)
	c.Start(sites...)
	c.AwaitReady(sites...)
}

// Within returns a context that ends after d.
func (c *Cluster) Within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	c.T.Cleanup(cancel)
	return ctx
}

// Context returns a context that lasts long enough for whatever should succeed.
func (c *Cluster) Context() context.Context { return c.Within(patience) }

// Must ends the test if err is not nil.
func (c *Cluster) Must(err error) {
	c.T.Helper()
	if err != nil {
		c.T.Fatal(err)
	}
}

// Eventually waits for a condition to hold.
func (c *Cluster) Eventually(what string, holds func() bool) {
	c.T.Helper()
	for start := time.Now(); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Since(start) > patience {
			c.T.Fatalf("still not so after %v: %s", patience, what)
		}
	}
}
