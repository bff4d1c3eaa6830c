package sim

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/testkit/virtual"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// world is one run of a plan: its virtual cluster, and what the checks remember.
type world struct {
	plan
	*virtual.Cluster
	sites   []*site
	history history.Recorder
	scribe  *scribe

	// storming ends with the storm, and busy counts the work that then has to end.
	storming context.Context
	busy     sync.WaitGroup
	// commits tells a fault that lies in wait where a commit across groups is about to start.
	commits chan *site

	// mu guards the cluster's Config, which lists the members, and what follows.
	mu sync.Mutex
	// epoch is that of the last change of sites to finish.
	epoch txlog.Epoch
	// promoted is set once the newer of two keys seals.
	promoted bool
	// questions are the commits whose outcome a client could not tell, and a few others.
	questions []question
	// clientKillers end each client's present life.
	clientKillers map[int]func()
}

type site struct {
	cluster.Site
	index int
	// hosts are the machines in the site: its services', then its clients'.
	hosts []string
	// formed is set once the site has seen the cluster form.
	formed atomic.Bool

	// member is false for a spare until it is added, and once removed. The world's
	// lock guards it.
	member bool

	// Only the run's own goroutine uses the rest.
	// damaged allows the site's services to stop, and halted says that one has.
	damaged, halted bool
	// absence keeps the site from the others, whatever the storm mends.
	absence absence
	// release ends the calls that hang in its store.
	release func()
}

func clientHost(i int) string { return fmt.Sprintf("client%d", i) }

func (s *site) writerHost() string { return "writer-" + s.Name }

// simulate builds the plan's world, and runs it.
func (p plan) simulate(t *testing.T) {
	w := &world{plan: p, clientKillers: map[int]func(){}}
	options := virtual.Options{Seed: p.seed, Services: p.services, Shared: p.shared, OnHalt: w.judgeHalt}
	options.GroupIdleTime = p.groupIdleTime()
	if p.uncached {
		options.CacheBytes = -1
	} else if p.valueSize == cacheFilling {
		options.CacheBytes, options.CacheFile = smallCache, true
	}
	virtual.Run(t, options, func(c *virtual.Cluster) {
		w.Cluster, w.scribe = c, newScribe(w.failf)
		w.commits = make(chan *site)
		w.Note("%v", p)
		w.build()
		w.run()
	})
}

// build lays out the sites, their disks, the clocks and the network.
func (w *world) build() {
	for i := range w.plan.sites + spares {
		name := string(rune('a' + i))
		s := &site{Site: w.NewSite(name), index: i, member: i < w.plan.sites, release: func() {}}
		s.hosts = append(w.Hosts(name), s.writerHost())
		w.sites = append(w.sites, s)
		w.giveDisk(s)
		if s.member {
			w.List(name)
		}
	}
	for i, c := range w.clients {
		w.sites[c.site].hosts = append(w.sites[c.site].hosts, clientHost(i))
	}
	w.Config.Timeout, w.Config.History = timeout, w.plan.history
	if w.wrongClocks {
		const day = 24 * time.Hour
		w.Skew = func(host string) time.Duration {
			return pick(w.diceOf(host), 0, 0, day, day, -day, 3*time.Second, -3*time.Second)
		}
	}
	w.Net.SetDefault(simnet.Faults{Delay: time.Millisecond})
	w.eachLink(func(from, to *site, f *simnet.Faults) {
		if from == to {
			f.Delay = 50 * time.Microsecond
		} else {
			f.Delay = w.delays[from.index] + w.delays[to.index]
		}
	})
}

// failf fails the run, and marks the moment in the trace. The run goes on, so only
// the first failure is reported.
func (w *world) failf(format string, args ...any) {
	w.Note("FAILED: "+format, args...)
	if !w.T.Failed() {
		w.T.Errorf(format, args...)
	}
}

func (w *world) giveDisk(s *site) {
	s.damaged, s.halted = false, false
	disk := w.NewDisk(s.Name)
	disk.SetFaults(w.healthyStore())
	disk.Observe(w.scribe.watch(s.Name))
}

func (w *world) eachLink(edit func(from, to *site, f *simnet.Faults)) {
	for _, from := range w.sites {
		for _, to := range w.sites {
			for _, a := range from.hosts {
				for _, b := range to.hosts {
					if a != b {
						w.Net.Change(a, b, func(f *simnet.Faults) { edit(from, to, f) })
					}
				}
			}
		}
	}
}

func (w *world) members() []*site {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.sites), func(s *site) bool { return !s.member })
}

// diceOf returns dice that fall the same way each time for one host.
func (w *world) diceOf(host string) dice {
	return newDice(w.seed, uint64(crc32.ChecksumIEEE([]byte(host))))
}

// configFor returns a cluster file for a site: the operator's, with that site in it.
// A process that is running has to learn of later changes from the log.
func (w *world) configFor(s *site) cluster.Config {
	config := w.anyConfig()
	if _, err := config.Site(s.Name); err != nil {
		config.Sites = append(slices.Clip(config.Sites), s.Site)
	}
	return config
}

// anyConfig returns a cluster file for a command.
func (w *world) anyConfig() cluster.Config {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.Config
}

// configOn is configFor with each site's addresses in a host's own order, so that
// all the services of a site get requests.
func (w *world) configOn(host string, s *site) cluster.Config {
	config, d := w.configFor(s), w.diceOf(host)
	config.Sites = slices.Clone(config.Sites)
	for i := range config.Sites {
		config.Sites[i].Addresses = shuffled(d, config.Sites[i].Addresses)
	}
	return config
}

// service returns a site's ith service, or nil.
func (w *world) service(s *site, i int) *virtual.Service { return w.Service(s.hosts[i]) }

// reap clears away those of a site's services that have stopped by themselves.
func (w *world) reap(s *site) {
	for _, host := range w.Hosts(s.Name) {
		if service := w.Service(host); service != nil {
			select {
			case <-service.Done():
				w.Kill(host)
			default:
			}
		}
	}
}

// boot starts those of a site's services that are not running. A faulty store
// may keep one from starting.
func (w *world) boot(s *site) {
	if !slices.Contains(w.members(), s) || s.absence == poweredOff {
		return
	}
	w.reap(s)
	for _, host := range w.Hosts(s.Name) {
		if w.Service(host) == nil {
			w.startService(s, host)
		}
	}
}

func (w *world) startService(s *site, host string) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*timeout)
	defer cancel()
	if err := w.StartWith(ctx, host, w.Open(s.Name), w.configOn(host, s)); err != nil {
		if errors.Is(err, store.ErrDamaged) {
			w.judgeHalt(s.Name, err)
		}
		return
	}
	service := w.Service(host)
	go func() {
		select {
		case <-service.Ready():
			s.formed.Store(true)
		case <-service.Done():
		}
	}()
}

// haltsForDamage counts the services that stopped by themselves, in all runs.
var haltsForDamage atomic.Uint64

// judgeHalt accepts one reason for a service to stop by itself: damage that was done.
func (w *world) judgeHalt(name string, reason error) {
	s := w.sites[slices.IndexFunc(w.sites, func(s *site) bool { return s.Name == name })]
	if !s.damaged || !errors.Is(reason, store.ErrDamaged) || !strings.Contains(reason.Error(), "site rebuild "+s.Name) {
		w.failf("a service of site %s, damaged %t, stopped by itself: %v", s.Name, s.damaged, reason)
	}
	s.halted = true
	haltsForDamage.Add(1)
}

// reload gives every running service the operator's cluster file.
func (w *world) reload() {
	for _, s := range w.sites {
		for _, host := range w.Hosts(s.Name) {
			if service := w.Service(host); service != nil {
				if err := service.Reload(w.configOn(host, s)); err != nil {
					w.failf("reloading %s: %v", host, err)
				}
			}
		}
	}
}
