package virtual

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Service is one life of a service, with the store that it was started on.
type Service struct {
	*txservice.Service
	Store store.Store
}

// Ask hands the service a request within the process, so that no fault of the network stops it.
func (s *Service) Ask(ctx context.Context, req wire.Request) (*wire.Reply, error) {
	reply := new(wire.Reply)
	if err := codec.Unmarshal(s.Handle(ctx, codec.Marshal(&req)), reply); err != nil {
		return nil, err
	}
	if reply.Error != nil {
		return nil, reply.Error
	}
	return reply, nil
}

// Service returns the service on a host, or nil. One that has stopped by itself stays
// until it is cleared away by [Cluster.Stop], [Cluster.Kill] or [Cluster.Crash].
func (c *Cluster) Service(host string) *Service {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.running[host]
}

// Running returns the hosts that have a service, in order.
func (c *Cluster) Running() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Sorted(maps.Keys(c.running))
}

// Start starts the services of each site.
func (c *Cluster) Start(sites ...string) {
	c.T.Helper()
	for _, site := range sites {
		for _, host := range c.Hosts(site) {
			c.Must(c.StartOn(host, c.Open(site)))
		}
	}
}

// StartOn starts one service on a store of the test's choice, which it then owns.
func (c *Cluster) StartOn(host string, s store.Store) error {
	return c.StartWith(c.Context(), host, s, c.Config)
}

// StartWith is StartOn with a deadline, and a cluster file of the service's own.
func (c *Cluster) StartWith(ctx context.Context, host string, s store.Store, config cluster.Config) error {
	if c.Service(host) != nil {
		c.T.Fatalf("%s has a service already; stop or kill it first", host)
	}
	service, err := txservice.Start(c.on(ctx, host), txservice.Options{
		Cluster: config, Site: SiteOf(host), Address: listedAddress(config, host), Store: s,
		CacheBytes: c.options.CacheBytes, CacheDir: c.cacheDir, Logger: c.trace.logger(host),
		GroupIdleTime: c.options.GroupIdleTime, MaxOpenGroups: c.options.MaxOpenGroups,
	})
	c.Note("start %s: %v", host, err)
	if err != nil {
		_ = s.Close() // the fault that failed the start may fail this too
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.running[host] = &Service{service, s}
	return nil
}

// listedAddress finds a host in a cluster file. On loopback it finds nothing, and a
// service then takes its site's first address.
func listedAddress(config cluster.Config, host string) string {
	for _, site := range config.Sites {
		for _, address := range site.Addresses {
			if strings.HasPrefix(address, host+":") {
				return address
			}
		}
	}
	return ""
}

// AwaitReady waits until the sites' services serve.
func (c *Cluster) AwaitReady(sites ...string) {
	c.T.Helper()
	for _, site := range sites {
		for _, host := range c.Hosts(site) {
			select {
			case <-c.Service(host).Ready():
			case <-time.After(c.options.Patience):
				c.T.Fatalf("%s is not ready", host)
			}
		}
	}
}

// Stop shuts down the service on a host, if there is one, as a signal would.
func (c *Cluster) Stop(host string) {
	if s := c.take(host); s != nil {
		c.closeService(s)
		_ = s.Store.Close() // a crash may have closed it
	}
}

// Kill ends the service on a host at once, if there is one, as kill -9 would. Its disk
// keeps all that was written. On loopback, Kill is Stop.
func (c *Cluster) Kill(host string) {
	if c.Net == nil {
		c.Stop(host)
	} else if s := c.take(host); s != nil {
		c.Net.Kill(host)
		_ = s.Store.Close() // a crash may have closed it
		c.closeService(s)
	}
}

// Crash cuts each site's power, which may lose what its disk had not synced.
func (c *Cluster) Crash(sites ...string) {
	for _, site := range sites {
		// The network goes first, or a service could tell others that its disk has failed.
		for _, host := range c.Hosts(site) {
			c.Net.Kill(host)
		}
		c.Disks[site].Crash()
		for _, host := range c.Hosts(site) {
			c.Kill(host)
		}
	}
}

// Restart crashes the sites, starts them again and waits until they serve.
func (c *Cluster) Restart(sites ...string) {
	c.T.Helper()
	c.Crash(sites...)
	c.Start(sites...)
	c.AwaitReady(sites...)
}

// take removes a host's service from those that run, and returns it or nil.
func (c *Cluster) take(host string) *Service {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.running[host]
	delete(c.running, host)
	return s
}

func (c *Cluster) closeService(s *Service) {
	switch reason := s.Close(); {
	case reason == nil:
	case c.options.OnHalt != nil:
		c.options.OnHalt(s.Site(), reason)
	default:
		c.T.Errorf("a service of site %s had stopped by itself: %v", s.Site(), reason)
	}
}
