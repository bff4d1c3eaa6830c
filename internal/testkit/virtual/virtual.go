// Package virtual runs a cluster of real services and clients inside one test: on a
// simulated network (simnet), on stores in memory (memstore), and in the virtual time
// of testing/synctest, where a timeout costs nothing. It knows how to start and end
// processes. What happens to them, and what must hold, is for the test to say.
//
// Every process runs on a named host, and the network's faults are set between hosts.
// The services of site a run on a0, a1 and so on. Any other name is a host too.
//
// Invariants:
//   - A host runs at most one service, which owns its handle on the site's disk. The
//     disk outlives the service.
//   - Nothing that a killed process does reaches the network or a store.
//   - A service that stopped by itself does not go unnoticed; see [Options.OnHalt].
//   - The product's own invariants are checked.
//   - When the test ends, all is stopped, and a failed test prints the trace.
package virtual

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// DefaultPatience is how long a test waits for what it expects, unless it says otherwise.
const DefaultPatience = 30 * time.Second

// lastTimer is later than any timer that a stopped process leaves behind.
const lastTimer = 2 * time.Minute

// Options says what a cluster is made of. The zero value will do.
type Options struct {
	// Seed decides which datagrams the network's faults hit.
	Seed uint64
	// Services is how many run in each site: 1 by default, and at most 10.
	Services int
	// Shared makes disks behave as HBase does. Several services in a site imply it.
	Shared bool
	// CacheBytes is as in txservice.Options, and CacheFile gives each cache a file.
	CacheBytes int
	CacheFile  bool
	// GroupIdleTime and MaxOpenGroups are as in txservice.Options.
	GroupIdleTime time.Duration
	MaxOpenGroups int
	// Patience bounds each wait of the cluster's. Zero means [DefaultPatience].
	Patience time.Duration
	// OnHalt is told when a service that is cleared away had stopped by itself. If it
	// is nil, that fails the test.
	OnHalt func(site string, reason error)
	// Loopback trades virtual time and the simulated network for real time and UDP on
	// loopback, so that a test can bring a real store. A site then has one service.
	Loopback bool
}

// Cluster is the hosts, disks and services of one test. Its methods fail the test if
// they cannot do as they say, unless they return an error.
//
// The exported fields are the test's to change, and no lock guards them.
type Cluster struct {
	T *testing.T
	// Net is nil on loopback.
	Net *simnet.Net
	// Config is the operator's cluster file. It has no sites at first.
	Config cluster.Config
	// Disks holds each site's data. A test may replace a stopped site's.
	Disks map[string]*memstore.Disk
	// Open opens a site's store for a service. By default that is its disk, which is
	// empty if it had none.
	Open func(site string) store.Store
	// Skew, if set, says how wrong the clock is of a process that starts on a host.
	Skew func(host string) time.Duration

	options  Options
	cacheDir string
	trace    trace

	mu      sync.Mutex
	running map[string]*Service // by host
}

// Run gives a test a cluster in which nothing runs yet.
func Run(t *testing.T, o Options, test func(*Cluster)) {
	t.Helper()
	invariant.Enable()
	if o.Loopback {
		test(newCluster(t, o))
		return
	}
	synctest.Test(t, func(t *testing.T) { test(newCluster(t, o)) })
}

func newCluster(t *testing.T, o Options) *Cluster {
	o.Patience = cmp.Or(o.Patience, DefaultPatience)
	c := &Cluster{
		T: t, Config: cluster.New(nil), Disks: map[string]*memstore.Disk{},
		options: o, trace: trace{start: time.Now()}, running: map[string]*Service{},
	}
	c.Open = c.openDisk
	if !o.Loopback {
		c.Net = simnet.New(o.Seed)
	}
	if o.CacheFile {
		c.cacheDir = t.TempDir()
	}
	t.Cleanup(c.close)
	return c
}

func (c *Cluster) close() {
	for _, host := range c.Running() {
		c.Kill(host)
	}
	if c.Net != nil {
		// Virtual time stops with the test, and a goroutine that still waits would fail it.
		time.Sleep(lastTimer)
	}
	if c.T.Failed() {
		c.T.Logf("trace:\n%s", &c.trace)
	}
}

// Hosts returns the hosts of a site's services.
func (c *Cluster) Hosts(site string) []string {
	hosts := make([]string, max(c.options.Services, 1))
	for i := range hosts {
		hosts[i] = fmt.Sprint(site, i)
	}
	return hosts
}

// SiteOf returns the site of a service's host.
func SiteOf(host string) string { return host[:len(host)-1] }

// Address returns where the service on a host listens, on the simulated network.
func Address(host string) string { return host + ":7000" }

// NewSite returns addresses for a site. It does not put them in the cluster file.
func (c *Cluster) NewSite(name string) cluster.Site {
	site := cluster.Site{Name: name}
	if c.Net == nil {
		var err error
		site.Addresses, err = localcluster.FreeAddresses(1)
		c.Must(err)
		return site
	}
	for _, host := range c.Hosts(name) {
		site.Addresses = append(site.Addresses, Address(host))
	}
	return site
}

// List puts new sites in the cluster file.
func (c *Cluster) List(names ...string) {
	for _, name := range names {
		c.Config.Sites = append(c.Config.Sites, c.NewSite(name))
	}
}

// Sites returns the names of the sites in the cluster file.
func (c *Cluster) Sites() []string {
	var names []string
	for _, site := range c.Config.Sites {
		names = append(names, site.Name)
	}
	return names
}

// NewDisk gives a site an empty disk, in place of any that it had.
func (c *Cluster) NewDisk(site string) *memstore.Disk {
	c.Disks[site] = memstore.New(c.options.Shared || c.options.Services > 1)
	return c.Disks[site]
}

func (c *Cluster) openDisk(site string) store.Store {
	if c.Disks[site] == nil {
		c.NewDisk(site)
	}
	return c.Disks[site].Open()
}

// On returns a context that puts whatever is opened with it on a host.
func (c *Cluster) On(host string) context.Context { return c.on(context.Background(), host) }

func (c *Cluster) on(ctx context.Context, host string) context.Context {
	if c.Net != nil {
		ctx = peers.WithNetwork(ctx, c.Net.Host(host))
	}
	if c.Skew != nil {
		ctx = peers.WithClockSkew(ctx, c.Skew(host))
	}
	return ctx
}

// ClientOn opens a client of a site on a host, until the test ends.
func (c *Cluster) ClientOn(host, site string, options ...txclient.Option) *txclient.Client {
	c.T.Helper()
	client, err := txclient.New(c.On(host), c.Config, append(options, txclient.WithSite(site))...)
	c.Must(err)
	c.T.Cleanup(func() { _ = client.Close() }) // the test may have closed it
	return client
}

// Within returns a context that ends after d.
func (c *Cluster) Within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	c.T.Cleanup(cancel)
	return ctx
}

// Context returns a context that lasts long enough for whatever should succeed.
func (c *Cluster) Context() context.Context { return c.Within(c.options.Patience) }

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
		if time.Since(start) > c.options.Patience {
			c.T.Fatalf("still not so after %v: %s", c.options.Patience, what)
		}
	}
}
