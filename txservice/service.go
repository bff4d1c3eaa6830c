package txservice

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/proposer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/health"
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
	// Logger may be nil.
	Logger logrus.FieldLogger
}

// Service is a running Transaction Service.
type Service struct {
	self    peers.Service
	config  atomic.Pointer[Config]
	store   store.Store
	health  *health.Monitor
	shared  bool
	peers   *peers.Peers
	log     logrus.FieldLogger
	timeout time.Duration

	life  context.Context
	stop  context.CancelCauseFunc
	tasks tasks
	// quick bounds a store call or a request, and patient one that may have to
	// outlast a peer's timeout. lengthy bounds a deletion that nobody waits for.
	quick, patient, lengthy deadlines
	// opened is closed once peers is set.
	opened          chan struct{}
	closer, halting sync.Once

	site   *site
	gossip gossip
	groups registry
	cells  *cellcache.Cache
	spaces atomic.Uint64
	// lost holds the voters that this site may decide without, being the only
	// other of two.
	lost          sync.Map
	announcements proposer.Announcements
	counters      counters
	complaints    complaints
	bookmarks     bookmarks
	collector     collector
	sources       sources
	// The groups that catch up share these.
	pageTurns, snapshotTurns turns
}

var errClosed = errors.New("the service was closed")

// Start binds the site's address and serves until [Service.Close]. It refuses a
// store that is damaged, or belongs to another cluster or site. It does not wait
// for the other sites; see [Service.Ready].
func Start(ctx context.Context, o Options) (*Service, error) {
	config, err := o.Cluster.Check()
	if err != nil {
		return nil, err
	}
	home, err := config.Site(o.Site)
	if err != nil {
		return nil, err
	}
	address := cmp.Or(o.Address, home.Addresses[0])
	if !slices.Contains(home.Addresses, address) {
		return nil, fmt.Errorf("%w: %q is not an address of site %s: use one of %s",
			cluster.ErrInvalid, address, home.Name, strings.Join(home.Addresses, ", "))
	}
	if o.Store == nil {
		return nil, errors.New("txservice: Options.Store is nil")
	}
	if o.Logger == nil {
		o.Logger = &logrus.Logger{Out: io.Discard, Level: logrus.PanicLevel}
	}
	s := &Service{
		self: peers.Service{Site: home.Name, Addr: address}, shared: o.Store.Shared(),
		log: o.Logger.WithField("site", home.Name), timeout: config.Timeout, opened: make(chan struct{}),
	}
	s.config.Store(&config)
	if s.cells, err = openCache(o); err != nil {
		return nil, err
	}
	s.life, s.stop = context.WithCancelCause(context.WithoutCancel(ctx))
	s.watchStore(o.Store)
	if s.site, err = openSite(ctx, s); err != nil {
		if errors.Is(err, store.ErrDamaged) {
			err = s.halt(err)
		}
		s.stop(err)
		s.cells.Close()
		return nil, err
	}
	s.quick.init(s.life, s.timeout)
	s.patient.init(s.life, 2*s.timeout)
	s.lengthy.init(s.life, 30*s.timeout)
	s.pageTurns, s.snapshotTurns = make(turns, maxPulls), make(turns, maxPulls)
	s.collector.horizons.init(&s.tasks, s.patient.limit)
	s.collector.sweeps.init(&s.tasks, s.patient.limit)
	s.groups.init(s)
	s.gossip.init(s)
	s.peers, err = peers.Open(ctx, peers.Options{
		Cluster: config, Self: s.self, Local: s.serveSelf,
		Listen: cmp.Or(o.Listen, address), Handler: s.serveNetwork, Logger: s.log,
	})
	if err != nil {
		s.stop(err)
		s.cells.Close()
		return nil, err
	}
	close(s.opened)
	s.announceWAN(nil, config.WAN)
	s.tasks.spawn(s.maintain)
	s.tasks.spawn(s.join)
	s.tasks.spawn(s.spillCache)
	s.tasks.spawn(func() { s.health.Run(s.life) })
	return s, nil
}

// Site returns the name of the service's site.
func (s *Service) Site() string { return s.self.Site }

// Ready returns a channel that is closed once the cluster has formed, which
// needs all its first sites to have been up together.
func (s *Service) Ready() <-chan struct{} { return s.groups.ready }

// Done returns a channel that is closed when the service stops: by Close, or by
// itself because its store is damaged. Close then returns a [store.ErrDamaged]
// that says how to mend the site.
func (s *Service) Done() <-chan struct{} { return s.life.Done() }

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
		s.log.Warn("emulated WAN: " + cmp.Or(describeWAN(links), "none"))
	}
}

// Close stops the service and waits for its work to end. It returns the reason
// if the service had stopped by itself.
func (s *Service) Close() error {
	s.closer.Do(func() {
		s.stop(errClosed)
		if err := s.peers.Close(); err != nil {
			s.log.WithError(err).Warn("closing the socket")
		}
		s.tasks.wait()
		s.cells.Close()
	})
	if err := context.Cause(s.life); !errors.Is(err, errClosed) {
		return err
	}
	return nil
}

// maintain does whatever nobody asks for. It sends nothing for an idle group.
func (s *Service) maintain() {
	for s.life.Err() == nil {
		s.site.tend()
		s.gossip.tend()
		s.groups.tend()
		var unswept int64
		for _, g := range s.groups.all() {
			g.tend()
			if b := g.bounds.Load(); b.Writes > b.Swept {
				unswept++
			}
		}
		s.collector.unswept.Store(unswept)
		_ = peers.Sleep(s.life, s.timeout/4) // the loop ends with the context
	}
}

// join waits for the cluster to form, and opens the groups that the store holds.
func (s *Service) join() {
	select {
	case <-s.site.formed:
	case <-s.life.Done():
		return
	}
	if s.retry("opening the system group", s.groups.openSystem) {
		var from txlog.Group
		s.retry("listing the groups", func() error { return s.groups.expectAll(&from) })
	}
}

// retry repeats work on the store until it succeeds, or the service stops.
func (s *Service) retry(what string, work func() error) bool {
	pause := peers.Backoff{Bound: 10 * time.Millisecond, Max: s.timeout / 2}
	for {
		err := work()
		if err == nil {
			return true
		}
		s.complain(s.log.WithError(err), what+" failed; trying again")
		if pause.Wait(s.life) != nil {
			return false
		}
	}
}

// members returns the cluster's sites as far as the service knows.
func (s *Service) members() txlog.Membership {
	if members := s.groups.members.Load(); members != nil {
		return *members
	}
	return txlog.Membership{}
}
