// Package fleet runs a cluster of real serve processes for a test that stops and
// starts them under the load of package bank. It keeps the log of every process
// that has served, and fails the test as soon as one dies by itself.
package fleet

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/testkit/bank"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// Timeout is the silence after which a peer counts as lost.
	Timeout = time.Second
	// RoundTrip is that between any two sites. It keeps commits in flight for long
	// enough that faults hit some.
	RoundTrip = 20 * time.Millisecond
	// keptHistory is short, so that collection runs all the time and a site
	// that is down for a few seconds needs a snapshot.
	keptHistory = 4 * time.Second
)

// Fleet is the cluster under test. Its methods are for the test's own goroutine.
type Fleet struct {
	T        *testing.T
	Cluster  *clitest.Cluster
	Services []*Service
	Started  time.Time

	admin   *admin.Admin
	journal []string
}

// Service is one address of a site, with every process that has served it.
type Service struct {
	Name, Site string
	// Shell starts the next process, with Args.
	Shell *clitest.Shell
	Args  []string

	lives []*clitest.Process
	down  bool
}

// Process returns the latest process.
func (s *Service) Process() *clitest.Process { return s.lives[len(s.lives)-1] }

// Wait returns once a process that was told to end has done so.
func (s *Service) Wait() clitest.Result {
	s.down = true
	return s.Process().Wait()
}

// New starts no service. A site that is named twice has two. stores has the URL
// of each site's store, and is nil for Pebble.
func New(t *testing.T, names []string, stores map[string]string) *Fleet {
	f := &Fleet{T: t, Started: time.Now()}
	f.Cluster = clitest.New(t, clitest.Options{Sites: names, Timeout: Timeout, History: keptHistory})
	f.SetLinks(func(*cluster.Link) {})
	for _, site := range f.Cluster.Config.Sites {
		for i, address := range site.Addresses {
			args := []string{"serve", "--site", site.Name, "--address", address}
			if stores != nil {
				args = append(args, "--store", stores[site.Name])
			}
			f.Services = append(f.Services, &Service{Name: fmt.Sprint(site.Name, i+1), Site: site.Name, Shell: f.Cluster.Shell, Args: args, down: true})
		}
	}
	var err error
	f.admin, err = admin.Open(t.Context(), f.Cluster.Config, "", nil)
	f.must(err)
	t.Cleanup(func() { f.admin.Close() })
	return f
}

func (f *Fleet) must(err error) {
	f.T.Helper()
	if err != nil {
		f.T.Fatal(err)
	}
}

// Note adds to the journal, with times as in the services' logs.
func (f *Fleet) Note(format string, args ...any) {
	f.journal = append(f.journal, time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

// ServicesOf returns the services of some sites.
func (f *Fleet) ServicesOf(sites ...string) []*Service {
	return slices.DeleteFunc(slices.Clone(f.Services), func(s *Service) bool { return !slices.Contains(sites, s.Site) })
}

// Serve starts those of the sites' services that are down.
func (f *Fleet) Serve(sites ...string) {
	for _, s := range f.ServicesOf(sites...) {
		if s.down {
			s.lives = append(s.lives, s.Shell.Spawn(s.Args...))
			s.down = false
		}
	}
	for _, s := range f.ServicesOf(sites...) {
		s.Process().AwaitLog("msg=serving")
	}
}

// SetLinks rewrites the emulated WAN, starting from sound links.
func (f *Fleet) SetLinks(damage func(*cluster.Link)) {
	var links []cluster.Link
	sites := f.Cluster.Config.Sites
	for i, a := range sites {
		for _, b := range sites[i+1:] {
			link := cluster.Link{A: a.Name, B: b.Name, RTT: RoundTrip}
			damage(&link)
			links = append(links, link)
		}
	}
	f.must(cluster.SetWAN(f.Cluster.Path, links))
}

func (f *Fleet) status() *admin.Status {
	status, err := f.admin.Status(f.T.Context())
	f.must(err)
	return status
}

// Tip returns a group as the service that is furthest ahead knows it.
func (f *Fleet) Tip(group string) wire.GroupTip {
	for _, g := range f.status().Groups {
		if string(g.Group) == group {
			return g.GroupTip
		}
	}
	return wire.GroupTip{}
}

// Await is [clitest.Eventually], but gives up as soon as anything has gone wrong.
func (f *Fleet) Await(what string, holds func() bool) {
	f.T.Helper()
	clitest.Eventually(f.T, what, func() bool {
		if f.CheckAlive(); f.T.Failed() {
			f.T.FailNow()
		}
		return holds()
	})
}

// AwaitRecovery returns once every service votes and every group commits again.
func (f *Fleet) AwaitRecovery(b *bank.Bank) {
	f.T.Helper()
	f.Await("every service to vote", func() bool {
		return !slices.ContainsFunc(f.status().Services, func(s admin.ServiceStatus) bool { return !s.Votes })
	})
	f.AwaitCommits(b)
	f.Note("recovered")
}

// AwaitCommits returns after a further commit in every group.
func (f *Fleet) AwaitCommits(b *bank.Bank) {
	f.T.Helper()
	before := b.Commits()
	f.Await("a commit in every group", func() bool {
		for group, commits := range b.Commits() {
			if commits == before[group] {
				return false
			}
		}
		return true
	})
}
