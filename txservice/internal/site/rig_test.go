package site

import (
	"context"
	"errors"
	"iter"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

const timeout = scripted.Timeout

// service is one service's [Site], on a disk that others may share. It hears only
// what the test passes on.
type service struct {
	*Site
	t      *testing.T
	config *cluster.Config
	disk   *memstore.Disk
	scope  *work.Scope
}

func listing(names ...string) *cluster.Config {
	config := &cluster.Config{ID: "cluster"}
	for _, name := range names {
		config.Sites = append(config.Sites, cluster.Site{Name: name})
	}
	return config
}

func tryStart(t *testing.T, config *cluster.Config, name string, disk *memstore.Disk) (*service, error) {
	scope, current := worktest.Scope(t, timeout), func() *cluster.Config { return config }
	site, err := Open(t.Context(), Options{
		Scope: scope, Store: disk.Open(), Alarm: damage.NewAlarm(scope, name, current), Self: scripted.Service(name), Config: current,
		Supports: wire.FirstLevel,
		Offer:    func(context.Context, txlog.Voter, iter.Seq[*wire.Site]) wire.LevelRecord { return wire.LevelRecord{} },
	})
	return &service{Site: site, t: t, config: config, disk: disk, scope: scope}, err
}

func start(t *testing.T, config *cluster.Config, name string, disk *memstore.Disk) *service {
	t.Helper()
	s, err := tryStart(t, config, name, disk)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// on starts another service of the same site.
func (s *service) on(disk *memstore.Disk) *service {
	s.t.Helper()
	return start(s.t, s.config, s.Voter().Site, disk)
}

// withEmptySites runs a script on three sites that have not heard of each other.
func withEmptySites(t *testing.T, script func(t *testing.T, a, b, c *service)) {
	synctest.Test(t, func(t *testing.T) {
		empty := func(name string) *service { return start(t, listing("c", "a", "b"), name, memstore.New(true)) }
		script(t, empty("a"), empty("b"), empty("c"))
	})
}

// withCluster runs a script on three sites that have formed a cluster.
func withCluster(t *testing.T, script func(t *testing.T, a, b, c *service)) {
	withEmptySites(t, func(t *testing.T, a, b, c *service) {
		greet(a, b, c)
		script(t, a, b, c)
	})
}

func (s *service) tick() {
	s.Tick()
	synctest.Wait()
}

func (s *service) hears(others ...*service) {
	for _, other := range others {
		if other != s {
			s.Hear(other.Describe())
			s.tick()
		}
	}
}

// greet has each hear all the others, as often as forming takes.
func greet(services ...*service) {
	for range 2 {
		for _, s := range services {
			s.hears(services...)
		}
	}
}

func (s *service) votes() {
	s.NoteVote()
	s.tick()
}

// hasPassed reports whether one of the site's waits is over.
func hasPassed(await func(context.Context) error) bool {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	return await(ended) == nil
}

func (s *service) expectProblem(part string) {
	s.t.Helper()
	if got := s.Problem(); !strings.Contains(got, part) || part == "" && got != "" {
		s.t.Errorf("site %s has the problem %q, want %q", s.Voter().Site, got, part)
	}
}

func (s *service) expectStop(cause string) {
	s.t.Helper()
	if got := context.Cause(s.scope.Life()); !errors.Is(got, store.ErrDamaged) || !strings.Contains(got.Error(), cause) {
		s.t.Errorf("the service's end is %v, want damage with %q", got, cause)
	}
}
