// Package localcluster runs a whole cluster in one process, over UDP on
// loopback, for the demo, the experiments, the benchmarks and tests.
//
// The services, sockets and clock are the real ones. A site can be stopped and started
// again at the same address. For virtual time and seeded faults, see internal/testkit.
package localcluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Options describes the cluster to start.
type Options struct {
	// Sites names the sites.
	Sites []string
	// Regions has one of the paper's letters V, O and C for each site, and puts
	// the sites behind its delays. Empty means no delays.
	Regions string
	// OpenStore opens a site's store each time that its service starts. The
	// cluster closes it when the service stops.
	OpenStore func(ctx context.Context, site string) (store.Store, error)
	// Timeout and History are as in the cluster file, and may be zero.
	Timeout, History time.Duration
	// CacheBytes is as in txservice.Options.
	CacheBytes int
	// Logger may be nil.
	Logger logrus.FieldLogger
}

// Cluster is a running cluster. It is safe for concurrent use.
type Cluster struct {
	// Config is what a client needs to reach the cluster.
	Config  cluster.Config
	options Options

	mu      sync.Mutex
	running map[string]site
}

type site struct {
	service *txservice.Service
	store   store.Store
}

// Start returns once the cluster has formed.
func Start(ctx context.Context, o Options) (*Cluster, error) {
	sites := make([]cluster.Site, len(o.Sites))
	addresses, err := FreeAddresses(len(sites))
	if err != nil {
		return nil, err
	}
	for i, name := range o.Sites {
		sites[i] = cluster.Site{Name: name, Addresses: addresses[i : i+1]}
	}
	c := &Cluster{Config: cluster.New(sites), options: o, running: map[string]site{}}
	c.Config.Timeout = o.Timeout
	c.Config.History = o.History
	if o.Regions != "" {
		if c.Config.WAN, err = cluster.PaperWAN(o.Regions, sites); err != nil {
			return nil, err
		}
	}
	if c.Config, err = c.Config.Check(); err != nil {
		return nil, err
	}
	for _, name := range o.Sites {
		if err := c.StartSite(ctx, name); err != nil {
			return nil, errors.Join(err, c.Close())
		}
	}
	for _, name := range o.Sites {
		select {
		case <-c.Service(name).Ready():
		case <-ctx.Done():
			return nil, errors.Join(fmt.Errorf("forming the cluster: %w", ctx.Err()), c.Close())
		}
	}
	return c, nil
}

// Service returns a site's service, or nil while it is stopped.
func (c *Cluster) Service(name string) *txservice.Service {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.running[name].service
}

// Client opens a client at a site. The caller closes it.
func (c *Cluster) Client(ctx context.Context, name string, options ...txclient.Option) (*txclient.Client, error) {
	return txclient.New(ctx, c.Config, append([]txclient.Option{txclient.WithSite(name)}, options...)...)
}

// StartSite starts the service of a site that is stopped.
func (c *Cluster) StartSite(ctx context.Context, name string) error {
	s, err := c.options.OpenStore(ctx, name)
	if err != nil {
		return fmt.Errorf("site %s: %w", name, err)
	}
	service, err := txservice.Start(ctx, txservice.Options{
		Cluster: c.Config, Site: name, Store: s, CacheBytes: c.options.CacheBytes, Logger: c.options.Logger,
	})
	if err != nil {
		return errors.Join(fmt.Errorf("site %s: %w", name, err), s.Close())
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.running[name] = site{service, s}
	return nil
}

// StopSite stops a site's service, if it runs, and closes its store. Its peers
// are not told.
func (c *Cluster) StopSite(name string) error {
	c.mu.Lock()
	s, ok := c.running[name]
	delete(c.running, name)
	c.mu.Unlock()
	if !ok {
		return nil
	}
	return errors.Join(s.service.Close(), s.store.Close())
}

// Close stops every site.
func (c *Cluster) Close() error {
	var errs []error
	for _, name := range c.options.Sites {
		errs = append(errs, c.StopSite(name))
	}
	return errors.Join(errs...)
}
