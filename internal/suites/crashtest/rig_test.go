package crashtest

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	timeout = time.Second
	// keptHistory is short, so that collection runs all the time and a site
	// that is down for a few seconds needs a snapshot.
	keptHistory = 4 * time.Second
	// roundTrip keeps commits in flight for long enough that faults hit some.
	roundTrip = 20 * time.Millisecond

	snapshotLine = "installed the snapshot"
)

var sites = []string{"a", "b", "c"}

// rig is the cluster under test. Its methods are for the test's own goroutine.
type rig struct {
	t        *testing.T
	cluster  *clitest.Cluster
	admin    *admin.Admin
	services []*service
	// stores is by site, and empty on Pebble.
	stores []*hbasetest.Instance

	start   time.Time
	journal []string
}

// service is one address of a site, with every process that has served it.
type service struct {
	name, site string
	args       []string
	lives      []*clitest.Process
	down       bool
}

func (s *service) process() *clitest.Process { return s.lives[len(s.lives)-1] }

// wan returns the last line in which the service described the emulated WAN.
func (s *service) wan() string {
	log := s.process().Stderr()
	line, _, _ := strings.Cut(log[max(0, strings.LastIndex(log, "emulated WAN")):], "\n")
	return line
}

// newRig starts no service. A site that is named twice has two.
func newRig(t *testing.T, names []string, stores []*hbasetest.Instance) *rig {
	r := &rig{t: t, stores: stores, start: time.Now()}
	r.cluster = clitest.New(t, clitest.Options{Sites: names, Timeout: timeout, History: keptHistory})
	r.setLinks(func(*cluster.Link) {})
	for _, site := range r.cluster.Config.Sites {
		for i, address := range site.Addresses {
			s := &service{name: fmt.Sprint(site.Name, i+1), site: site.Name, down: true}
			if s.args = []string{"serve", "--site", site.Name, "--address", address}; stores != nil {
				s.args = append(s.args, "--store", r.store(site.Name).URL("bank"))
			}
			r.services = append(r.services, s)
		}
	}
	var err error
	r.admin, err = admin.Open(t.Context(), r.cluster.Config, "", nil)
	r.must(err)
	t.Cleanup(func() { r.admin.Close() })
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// note adds to the journal, with times as in the services' logs.
func (r *rig) note(format string, args ...any) {
	r.journal = append(r.journal, time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

func (r *rig) store(site string) *hbasetest.Instance { return r.stores[slices.Index(sites, site)] }

func (r *rig) servicesOf(sites ...string) []*service {
	return slices.DeleteFunc(slices.Clone(r.services), func(s *service) bool { return !slices.Contains(sites, s.site) })
}

// serve starts those of the sites' services that are down.
func (r *rig) serve(sites ...string) {
	for _, s := range r.servicesOf(sites...) {
		if s.down {
			s.lives, s.down = append(s.lives, r.cluster.Spawn(s.args...)), false
		}
	}
	for _, s := range r.servicesOf(sites...) {
		s.process().AwaitLog("msg=serving")
	}
}

// setLinks rewrites the emulated WAN, starting from sound links.
func (r *rig) setLinks(damage func(*cluster.Link)) {
	var links []cluster.Link
	for i, a := range sites {
		for _, b := range sites[i+1:] {
			link := cluster.Link{A: a, B: b, RTT: roundTrip}
			damage(&link)
			links = append(links, link)
		}
	}
	r.must(cluster.SetWAN(r.cluster.Path, links))
}

func (r *rig) status() *admin.Status {
	status, err := r.admin.Status(r.t.Context())
	r.must(err)
	return status
}

// tip returns a group as the service that is furthest ahead knows it.
func (r *rig) tip(group string) wire.GroupTip {
	for _, g := range r.status().Groups {
		if string(g.Group) == group {
			return g.GroupTip
		}
	}
	return wire.GroupTip{}
}

// await is [clitest.Eventually], but gives up as soon as anything has gone wrong.
func (r *rig) await(what string, holds func() bool) {
	r.t.Helper()
	clitest.Eventually(r.t, what, func() bool {
		if r.checkAlive(); r.t.Failed() {
			r.t.FailNow()
		}
		return holds()
	})
}

// verify runs the command again only if a site was too slow to be checked.
func (r *rig) verify() {
	var summary struct {
		Result string
		Rows   int
		Sites  []string
	}
	var result clitest.Result
	for range 5 {
		result = r.cluster.Run("verify", "--json")
		if result.Decode(&summary); summary.Result != "incomplete" {
			break
		}
		r.t.Log(result)
	}
	if result.Want(0); summary.Rows == 0 || len(summary.Sites) != len(sites) {
		r.t.Errorf("want rows compared at every site, got %v", result)
	}
}

func (r *rig) checkAlive() {
	for _, s := range r.services {
		if !s.down && s.process().Exited() {
			s.down = true
			log := s.process().Stderr()
			r.t.Errorf("service %s died by itself:\n%s", s.name, log[max(0, len(log)-4000):])
		}
	}
}

// checkServices also fails on a logged error, which is how a service reports
// logs that differ or a store that forgot its votes.
func (r *rig) checkServices() {
	r.checkAlive()
	for _, alarm := range []string{"level=error", "panic: ", "fatal error: ", "WARNING: DATA RACE"} {
		if n := r.timesLogged(alarm); n > 0 {
			r.t.Errorf("the services logged %q %d times", alarm, n)
		}
	}
}

func (r *rig) timesLogged(text string) (n int) {
	for _, s := range r.services {
		for _, life := range s.lives {
			n += strings.Count(life.Stderr(), text)
		}
	}
	return n
}
