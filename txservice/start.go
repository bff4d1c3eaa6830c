package txservice

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/catalog"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/internal/gossip"
	"github.com/paxoscp/paxoscp/txservice/internal/group"
	"github.com/paxoscp/paxoscp/txservice/internal/health"
	"github.com/paxoscp/paxoscp/txservice/internal/level"
	"github.com/paxoscp/paxoscp/txservice/internal/site"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// The defaults of [Options.GroupIdleTime] and [Options.MaxOpenGroups].
const (
	defaultIdleTimeouts  = 30
	defaultMaxOpenGroups = 12000
)

// Start binds the site's address and serves until [Service.Close]. It refuses a
// store that is damaged, belongs to another cluster or site, or has a level that this
// release does not support. It does not wait for the other sites; see [Service.Ready].
func Start(ctx context.Context, o Options) (*Service, error) {
	o, err := o.complete()
	if err != nil {
		return nil, err
	}
	s := &Service{config: new(atomic.Pointer[Config]), counters: new(counters.Counters), assembled: make(chan struct{})}
	s.config.Store(&o.Cluster)
	if s.cells, err = openCache(o); err != nil {
		return nil, err
	}
	s.scope = work.NewScope(ctx, o.Cluster.Timeout, o.Logger.WithField("site", o.Site))
	if err := s.assemble(ctx, o); err != nil {
		s.scope.Stop(err)
		s.cells.Close()
		return nil, err
	}
	close(s.assembled)
	s.announceWAN(nil, o.Cluster.WAN)
	s.scope.Go(s.keepTicking)
	s.scope.Go(s.join)
	s.scope.Go(func() { spillCache(s.scope, s.cells) })
	s.scope.Go(s.watchHealth)
	return s, nil
}

// complete checks the options, and fills in the defaults.
func (o Options) complete() (Options, error) {
	var err error
	if o.Cluster, err = o.Cluster.Check(); err != nil {
		return o, err
	}
	home, err := o.Cluster.Site(o.Site)
	if err != nil {
		return o, err
	}
	o.Site = home.Name
	o.Address = cmp.Or(o.Address, home.Addresses[0])
	o.Listen = cmp.Or(o.Listen, o.Address)
	if !slices.Contains(home.Addresses, o.Address) {
		return o, fmt.Errorf("%w: %q is not an address of site %s: use one of %s",
			cluster.ErrInvalid, o.Address, home.Name, strings.Join(home.Addresses, ", "))
	}
	if o.Store == nil {
		return o, errors.New("txservice: Options.Store is nil")
	}
	if o.GroupIdleTime < 0 || o.MaxOpenGroups < 0 {
		return o, errors.New("txservice: Options.GroupIdleTime and MaxOpenGroups cannot be negative")
	}
	o.GroupIdleTime = cmp.Or(o.GroupIdleTime, defaultIdleTimeouts*o.Cluster.Timeout)
	o.MaxOpenGroups = cmp.Or(o.MaxOpenGroups, defaultMaxOpenGroups)
	if o.Logger == nil {
		o.Logger = &logrus.Logger{Out: io.Discard, Level: logrus.PanicLevel}
	}
	return o, nil
}

// assemble makes the service's parts, each after those that it calls.
func (s *Service) assemble(ctx context.Context, o Options) (err error) {
	self, config := peers.Service{Site: o.Site, Addr: o.Address}, s.config.Load
	alarm := damage.NewAlarm(s.scope, o.Site, config)
	var watched store.Store
	s.health, watched = monitorStore(s.scope, o, alarm)

	// The site and the keeper call each other, so the keeper is completed below.
	supports := wire.Support(ctx)
	s.level = &level.Keeper{Supports: supports, Timeout: s.scope.Timeout(), Log: s.scope.Logger(), Warn: s.scope.Warn, Stop: s.scope.Stop}
	s.site, err = site.Open(ctx, site.Options{
		Scope: s.scope, Store: watched, Alarm: alarm, Self: self, Config: config, Supports: supports, Offer: s.level.Offer,
	})
	if err != nil {
		return alarm.RaiseIfDamage(err)
	}
	s.peers, err = peers.Open(ctx, peers.Options{
		Cluster: o.Cluster, Self: self, Listen: o.Listen, Logger: s.scope.Logger(),
		Local: s.serveSelf, Handler: s.serveNetwork,
	})
	if err != nil {
		return err
	}
	alarm.Started(s.site)

	contact := gossip.NewContact(s.site, s.peers)
	s.opener = group.NewOpener(group.Options{
		Scope: s.scope, Peers: s.peers, Store: watched, Alarm: alarm, Counters: s.counters,
		Site: s.site, Health: s.health, Contact: contact, Cells: s.cells, Config: config, Require: s.level.Require,
	})
	s.groups = catalog.New(catalog.Options[*group.Group, *group.Memo]{
		Scope: s.scope, Open: s.opener.Open, Due: s.opener.Due, IdleTime: o.GroupIdleTime, MaxOpen: o.MaxOpenGroups,
	})
	s.greeter = &gossip.Greeter{Scope: s.scope, Peers: s.peers, Contact: contact, Site: s.site, Groups: s.groups, Supports: supports}
	s.responder = &gossip.Responder{
		Peers: s.peers, Contact: contact, Site: s.site, Sickness: s.health.Sickness, Config: config,
		Process: rand.Uint64(), LastMove: s.opener.LastMove, Tips: s.groups.Tips,
	}
	s.level.Store = s.site
	s.level.Peers = s.peers
	s.level.System = systemGroup{s.opener, s.groups}
	return nil
}

// monitorStore returns a monitor, and the store as all but its probe must use it.
func monitorStore(scope *work.Scope, o Options, alarm *damage.Alarm) (*health.Monitor, store.Store) {
	monitor := health.NewMonitor(health.Options{
		Probe: func(ctx context.Context) error {
			return alarm.RaiseIfDamage(health.ProbeStore(ctx, o.Store, o.Address))
		},
		Timeout: scope.Timeout(), Logger: scope.Logger(),
	})
	return monitor, monitor.Watch(o.Store, func(err error) { _ = alarm.Raise(err) }) // the caller gets the error too
}

func (s *Service) watchHealth() {
	s.health.Run(s.scope.Life(), func(ctx context.Context) bool { return health.OthersPass(ctx, s.peers, s.site.Members()) })
}

// keepTicking has the parts do whatever nobody asks for, four times per timeout.
func (s *Service) keepTicking() {
	for !s.scope.Stopped() {
		s.site.Tick()
		s.greeter.Tick()
		s.groups.Tick()
		s.levelWorker.Kick(s.scope, s.reconcileLevel)
		_ = peers.Sleep(s.scope.Life(), s.scope.Timeout()/4) // the loop ends with the context
	}
}

// join waits for the cluster to form, and visits the groups that the store holds, so
// that the site finishes their open positions and tells its peers how far they are.
func (s *Service) join() {
	if s.site.AwaitFormed(s.scope.Life()) != nil || !s.scope.Retry("opening the system group", s.groups.OpenSystem) {
		return
	}
	s.site.Tick()
	// A retry goes on after the last name that was listed.
	var last txlog.Group
	s.scope.Retry("listing the groups", func() error {
		for {
			names, err := s.opener.System().GroupNames(s.scope.ShortDeadline(), last+"\x00")
			if err != nil || len(names) == 0 {
				return err
			}
			for _, last = range names {
				s.groups.Expect(last, 0)
			}
		}
	})
}
