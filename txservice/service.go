package txservice

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/txservice/internal/catalog"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/gossip"
	"github.com/paxoscp/paxoscp/txservice/internal/group"
	"github.com/paxoscp/paxoscp/txservice/internal/health"
	"github.com/paxoscp/paxoscp/txservice/internal/level"
	"github.com/paxoscp/paxoscp/txservice/internal/site"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Config describes a cluster. It is the same type as txclient.Config.
type Config = cluster.Config

// LoadConfig reads a cluster file and its keys.
func LoadConfig(path string) (Config, error) { return cluster.Load(path) }

// Options says which service to start.
type Options struct {
	Cluster Config
	// Site is the service's site.
	Site string
	// Store is the site's store. The caller closes it after the service.
	Store store.Store
	// Address picks one of the site's addresses. The default is the first.
	Address string
	// Listen is the address to bind, if it is not Address.
	Listen string
	// CacheBytes bounds the memory that caches cells' newest values, which grows
	// with use. Zero means 160 MiB, and a negative value no cache.
	CacheBytes int
	// CacheDir, if set, is a directory on a local disk. Cells that do not fit in
	// memory then go to an unnamed file there, of at most 4 GiB. The embedded
	// store's directory will do.
	CacheDir string
	// GroupIdleTime is how long a group stays in memory without being used. Zero means
	// 30 of the cluster's timeouts.
	GroupIdleTime time.Duration
	// MaxOpenGroups is how many groups stay in memory before those that were used
	// longest ago leave sooner. Zero means 12,000.
	MaxOpenGroups int
	// Logger may be nil.
	Logger logrus.FieldLogger
}

// Service is a running Transaction Service.
type Service struct {
	scope    *work.Scope
	config   *atomic.Pointer[Config]
	counters *counters.Counters
	cells    *cellcache.Cache

	// assembled is closed once the parts below are set.
	assembled   chan struct{}
	health      *health.Monitor
	site        *site.Site
	peers       *peers.Peers
	opener      *group.Opener
	groups      *catalog.Catalog[*group.Group, *group.Memo]
	greeter     *gossip.Greeter
	responder   *gossip.Responder
	level       *level.Keeper
	levelWorker work.Worker

	closer sync.Once
}

var errClosed = errors.New("the service was closed")

// Site returns the name of the service's site.
func (s *Service) Site() string { return s.peers.Home() }

// Ready returns a channel that is closed once the cluster has formed, which
// needs all its first sites to have been up together.
func (s *Service) Ready() <-chan struct{} { return s.groups.BecomesReady() }

// Done returns a channel that is closed when the service stops: by Close, or by
// itself because its store is damaged. Close then returns a [store.ErrDamaged]
// that says how to mend the site. It also stops, with another error, in a cluster
// whose level this release does not support.
func (s *Service) Done() <-chan struct{} { return s.scope.Life().Done() }

// Reload takes up a changed cluster file's addresses, keys, history and
// emulated WAN. The timeout changes only with a restart.
func (s *Service) Reload(c Config) error {
	c, err := c.Check()
	if err != nil {
		return err
	}
	old := s.config.Load()
	if c.ID != old.ID {
		return fmt.Errorf("%w: the cluster id changed from %s to %s", cluster.ErrInvalid, old.ID, c.ID)
	}
	s.config.Store(&c)
	s.peers.Reload(c)
	s.announceWAN(old.WAN, c.WAN)
	return nil
}

func (s *Service) announceWAN(old, links []cluster.Link) {
	if !slices.Equal(old, links) {
		s.scope.Logger().Warn("emulated WAN: " + cmp.Or(gossip.DescribeWAN(links), "none"))
	}
}

// Close stops the service and waits for its work to end. It returns the reason
// if the service had stopped by itself.
func (s *Service) Close() error {
	s.closer.Do(func() {
		s.scope.Stop(errClosed)
		if err := s.peers.Close(); err != nil {
			s.scope.Logger().WithError(err).Warn("closing the socket")
		}
		s.scope.Wait()
		s.cells.Close()
	})
	if err := context.Cause(s.scope.Life()); !errors.Is(err, errClosed) {
		return err
	}
	return nil
}
