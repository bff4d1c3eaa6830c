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
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// world is one simulated cluster.
type world struct {
	plan
	trace
	t       *testing.T
	net     *simnet.Net
	sites   []*site
	history history.Recorder
	ledger  *ledger
	// cacheDir is set if the caches have files.
	cacheDir string

	// storming ends with the storm, and busy counts the work that then has to end.
	storming context.Context
	busy     sync.WaitGroup

	mu sync.Mutex
	// config is the operator's cluster file, which lists the members.
	config cluster.Config
	// epoch is that of the last change of sites to finish.
	epoch txlog.Epoch
	// promoted is set once the newer of two keys seals.
	promoted bool
	// doubts are the commits whose outcome a client could not tell.
	doubts []doubt
	// killers end each client's present life.
	killers map[int]func()
}

type site struct {
	cluster.Site
	index int
	// hosts are the machines in the site: its services', then its clients'.
	hosts []string
	// formed is set once the site has seen the cluster form.
	formed atomic.Bool

	// The world's lock guards these.
	services []*process
	// member is false for a spare until it is added, and once removed.
	member bool

	// Only the run's own goroutine uses the rest.
	disk *memstore.Disk
	// damaged allows the site's services to stop, and stoodAside says that one has.
	damaged, stoodAside bool
	// absence keeps the site from the others, whatever the storm mends.
	absence absence
	// release ends the calls that hang in its store.
	release func()
}

// process is one life of a service.
type process struct {
	*txservice.Service
	store store.Store
}

func clientHost(i int) string { return fmt.Sprintf("client%d", i) }

func (s *site) writerHost() string { return "writer-" + s.Name }

func (s *site) serviceHosts() []string { return s.hosts[:len(s.Addresses)] }

func newWorld(t *testing.T, p plan) *world {
	w := &world{plan: p, t: t, net: simnet.New(p.seed), killers: map[int]func(){}}
	w.start, w.ledger = time.Now(), newLedger(w.failf)
	if p.diet == overflowing {
		w.cacheDir = t.TempDir()
	}
	var listed []cluster.Site
	for i := range p.sites + spares {
		s := &site{index: i, services: make([]*process, p.services), member: i < p.sites, release: func() {}}
		s.Name = string(rune('a' + i))
		for j := range p.services {
			s.hosts = append(s.hosts, fmt.Sprintf("%s%d", s.Name, j))
			s.Addresses = append(s.Addresses, s.hosts[j]+":7000")
		}
		s.hosts = append(s.hosts, s.writerHost())
		w.giveDisk(s)
		if w.sites = append(w.sites, s); s.member {
			listed = append(listed, s.Site)
		}
	}
	for i, c := range p.clients {
		w.sites[c.site].hosts = append(w.sites[c.site].hosts, clientHost(i))
	}
	w.config = cluster.New(listed)
	w.config.Timeout, w.config.History = timeout, p.history
	w.net.SetDefault(simnet.Faults{Delay: time.Millisecond})
	w.eachLink(func(from, to *site, f *simnet.Faults) {
		if f.Delay = 50 * time.Microsecond; from != to {
			f.Delay = p.delays[from.index] + p.delays[to.index]
		}
	})
	w.note("%v", p)
	return w
}

// failf fails the run, and marks the moment in the trace. The run goes on, so only
// the first failure is reported.
func (w *world) failf(format string, args ...any) {
	w.note("FAILED: "+format, args...)
	if !w.t.Failed() {
		w.t.Errorf(format, args...)
	}
}

func (w *world) giveDisk(s *site) {
	s.disk, s.damaged, s.stoodAside = memstore.New(w.shared), false, false
	s.disk.SetFaults(w.wellStore())
	s.disk.Observe(w.ledger.watch(s.Name))
}

func (w *world) eachLink(edit func(from, to *site, f *simnet.Faults)) {
	for _, from := range w.sites {
		for _, to := range w.sites {
			for _, a := range from.hosts {
				for _, b := range to.hosts {
					if a != b {
						w.net.Change(a, b, func(f *simnet.Faults) { edit(from, to, f) })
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

// on returns a context under which clients and services run on a host.
func (w *world) on(host string) context.Context {
	ctx := peers.WithNetwork(context.Background(), w.net.Host(host))
	if w.wrongClocks {
		const day = 24 * time.Hour
		ctx = peers.WithClockSkew(ctx, pick(w.diceOf(host), 0, 0, day, day, -day, 3*time.Second, -3*time.Second))
	}
	return ctx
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
	return w.config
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

func (w *world) service(s *site, i int) *process {
	w.mu.Lock()
	defer w.mu.Unlock()
	return s.services[i]
}

// reap clears away those of a site's services that have stopped by themselves.
func (w *world) reap(s *site) {
	for i := range w.services {
		if p := w.service(s, i); p != nil {
			select {
			case <-p.Done():
				w.kill(s, i)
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
	for i := range w.services {
		if w.service(s, i) == nil {
			w.startService(s, i)
		}
	}
}

func (w *world) startService(s *site, i int) {
	host, p := s.hosts[i], &process{store: s.disk.Open()}
	options := txservice.Options{Cluster: w.configOn(host, s), Site: s.Name, Address: s.Addresses[i], Store: p.store, Logger: w.logger(host)}
	if w.uncached {
		options.CacheBytes = -1
	} else if w.cacheDir != "" {
		options.CacheBytes, options.CacheDir = smallCache, w.cacheDir
	}
	ctx, cancel := context.WithTimeout(w.on(host), 2*timeout)
	defer cancel()
	var err error
	p.Service, err = txservice.Start(ctx, options)
	if w.note("start %s: %v", host, err); err != nil {
		if errors.Is(err, store.ErrDamaged) {
			w.judgeStop(s, err)
		}
		_ = p.store.Close() // a fault may fail this too
		return
	}
	w.mu.Lock()
	s.services[i] = p
	w.mu.Unlock()
	go func() {
		select {
		case <-p.Ready():
			s.formed.Store(true)
		case <-p.Done():
		}
	}()
}

// stopsForDamage counts the services that stopped by themselves, in all runs.
var stopsForDamage atomic.Uint64

// judgeStop accepts one reason for a service to stop by itself: damage that was done.
func (w *world) judgeStop(s *site, reason error) {
	if !s.damaged || !errors.Is(reason, store.ErrDamaged) || !strings.Contains(reason.Error(), "site rebuild "+s.Name) {
		w.failf("a service of site %s, damaged %t, stopped by itself: %v", s.Name, s.damaged, reason)
	}
	s.stoodAside = true
	stopsForDamage.Add(1)
}

// kill is kill -9: nothing more reaches the network or the store.
func (w *world) kill(s *site, i int) {
	p := w.service(s, i)
	if p == nil {
		return
	}
	w.mu.Lock()
	s.services[i] = nil
	w.mu.Unlock()
	w.net.Kill(s.hosts[i])
	_ = p.store.Close() // a crash may have closed it
	if err := p.Close(); err != nil {
		w.judgeStop(s, err)
	}
}

// crash cuts a site's power, which loses what its store had not synced.
func (w *world) crash(s *site) {
	for _, host := range s.serviceHosts() {
		w.net.Kill(host)
	}
	s.disk.Crash()
	for i := range w.services {
		w.kill(s, i)
	}
}

// reload gives every running service the operator's cluster file.
func (w *world) reload() {
	for _, s := range w.sites {
		for i, host := range s.serviceHosts() {
			if p := w.service(s, i); p != nil {
				if err := p.Reload(w.configOn(host, s)); err != nil {
					w.failf("reloading %s: %v", host, err)
				}
			}
		}
	}
}
