package upgrade

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/bank"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/fleet"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
)

// refusesStore is what the released service says of a store of level 2.
const refusesStore = "the store has format 2 and this release reads format 1: use a newer paxoscp"

var sites = []string{"a", "b", "c"}

func TestMain(m *testing.M) { clitest.Main(m) }

func TestRollingUpgradeOnPebble(t *testing.T) {
	t.Parallel()
	roll(fleet.New(t, sites, nil))
}

func TestRollingUpgradeOnHBase(t *testing.T) {
	t.Parallel()
	stores := map[string]string{}
	for i, site := range sites {
		stores[site] = hbasetest.SharedAt(t, i)
	}
	roll(fleet.New(t, []string{"a", "a", "b", "c"}, stores))
}

// rollout is a fleet under load, and the two releases that it can run.
type rollout struct {
	*fleet.Fleet
	bank              *bank.Bank
	released, current *clitest.Shell
	// puts counts the writes of released clients.
	puts int
}

func roll(f *fleet.Fleet) {
	r := &rollout{Fleet: f, released: f.Cluster.Released(), current: f.Cluster.Shell, bank: bank.New(f.Cluster)}
	seed := rand.Uint64()
	defer func() {
		f.T.Logf("seed %d, %v: %v", seed, time.Since(f.Started).Round(time.Second), r.bank)
		if f.T.Failed() {
			f.KeepEvidence(r.bank)
		}
	}()
	for _, s := range f.Services {
		s.Shell = r.released
	}
	f.Serve(sites...)
	f.Cluster.AwaitVoting(sites...)
	stop := r.bank.Open(seed)
	defer stop()
	f.AwaitRecovery(r.bank)

	for _, s := range f.Services {
		r.expectHeldBackBy(s)
		r.replace(s, r.current)
	}
	// It gives no such advice while a store is slow, as one on a busy machine may be for a moment.
	r.Await("the status to advise the upgrade", func() bool {
		status := r.current.Run("status")
		return status.Status == 0 && says(status, "level 1; the services support: a 2") && says(status, `run "paxoscp upgrade"`)
	})
	for _, s := range f.ServicesOf("a") {
		r.replace(s, r.released)
		r.expectHeldBackBy(s)
	}
	f.Verify(r.current)
	for _, s := range f.ServicesOf("a") {
		r.replace(s, r.current)
	}
	r.raise()
	for _, s := range []*fleet.Service{f.Services[0], f.ServicesOf("c")[0]} {
		r.stop(s)
		r.released.Run(s.Args...).Want(1, refusesStore)
		r.start(s, r.current)
	}
	r.useReleasedTools()
	stop()

	f.Check(r.bank)
	for what, count := range r.bank.Coverage() {
		if count == 0 {
			f.T.Errorf("the run had no %s", what)
		}
	}
}

// replace restarts a service with a release.
func (r *rollout) replace(s *fleet.Service, release *clitest.Shell) {
	r.stop(s)
	r.start(s, release)
}

// stop returns once the others have committed without the service.
func (r *rollout) stop(s *fleet.Service) {
	r.Note("stopping %s", s.Name)
	s.Process().Signal(syscall.SIGTERM)
	s.Wait().Want(0)
	r.AwaitCommits(r.bank)
}

// start returns once the service has served clients of both releases.
func (r *rollout) start(s *fleet.Service, release *clitest.Shell) {
	r.Note("starting %s, released: %v", s.Name, release == r.released)
	s.Shell = release
	r.Serve(s.Site)
	r.AwaitRecovery(r.bank)
	r.useReleasedClient(s.Site)
}

// useReleasedClient writes under each protocol, and reads with both releases.
func (r *rollout) useReleasedClient(site string) {
	for _, protocol := range []string{"leader", "paxos", "paxos-cp"} {
		r.puts++
		cell := fmt.Sprint("n=", r.puts)
		r.released.Run("put", "released", protocol, cell, "--protocol", protocol, "--site", site, "--timeout", "1m").Want(0)
		for _, shell := range []*clitest.Shell{r.released, r.current} {
			shell.Run("get", "released", protocol, "--timeout", "1m").Want(0, cell)
		}
	}
}

// expectHeldBackBy checks that a released service shows as such, and keeps the level down.
func (r *rollout) expectHeldBackBy(s *fleet.Service) {
	address := s.Args[slices.Index(s.Args, "--address")+1]
	r.Await("the upgrade to be refused for "+s.Name, func() bool {
		return says(r.current.Run("upgrade").Want(1, "refused"), fmt.Sprintf("site %s at %s supports only level 1", s.Site, address))
	})
	r.Await("the status to show "+s.Name, func() bool {
		status := statusOf(r.current)
		return status.Level == 1 && status.UpgradeTo == 0 && status.supports(address) == 1
	})
}

func (r *rollout) raise() {
	r.Note("raising the level")
	want := `{"level":2,"previous":1,"changed":true}`
	r.Await("the upgrade", func() bool {
		result := r.current.Run("upgrade", "--json")
		if result.Status == 0 {
			result.Want(0, want)
			return true
		}
		// On a busy machine a service may miss its time, even after it has raised the level.
		r.T.Log(result)
		want = `{"level":2,`
		return false
	})
	r.current.Run("upgrade").Want(0, "nothing to change: the cluster is at level 2")
	r.AwaitRecovery(r.bank)
	if status := statusOf(r.current); status.Level != 2 || status.UpgradeTo != 0 {
		r.T.Errorf("after the upgrade, the status is %+v", status)
	}
}

// useReleasedTools runs the released operator's commands.
func (r *rollout) useReleasedTools() {
	r.released.Run("status").Want(0, bank.Mixed)
	r.released.Run("backup", "all.backup").Want(0, "backed up released")
	r.released.Run("gc", "released", "--keep", "0").Want(0)
	r.Verify(r.released)
}
