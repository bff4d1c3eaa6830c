package clitest

import (
	"cmp"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/txclient"
)

// Options describes a cluster.
type Options struct {
	// Sites names the sites. A name given twice has two addresses.
	Sites []string
	// Timeout is as in the cluster file, but one second if zero.
	Timeout time.Duration
	// History is as in the cluster file.
	History time.Duration
	// Regions is as for init --wan, and may be empty.
	Regions string
}

// Cluster is a folder with a cluster file, and the services started in it. Its
// methods are for the test's own goroutine. If the test fails, it prints the
// end of each service's log.
type Cluster struct {
	*Shell
	// Path is the cluster file, and Config what it held at first.
	Path   string
	Config cluster.Config

	services map[string]*Process
	flags    map[string][]string
}

// Start returns a cluster on Pebble once every site votes.
func Start(t testing.TB, sites ...string) *Cluster {
	t.Helper()
	c := New(t, Options{Sites: sites})
	c.ServeAll()
	return c
}

// New writes a cluster's files, with addresses on loopback, and starts nothing.
func New(t testing.TB, o Options) *Cluster {
	t.Helper()
	c := &Cluster{Shell: NewShell(t), services: map[string]*Process{}, flags: map[string][]string{}}
	var sites []cluster.Site
	for _, name := range o.Sites {
		i := slices.IndexFunc(sites, func(s cluster.Site) bool { return s.Name == name })
		if i < 0 {
			i, sites = len(sites), append(sites, cluster.Site{Name: name})
		}
		sites[i].Addresses = append(sites[i].Addresses, Address(t))
	}
	c.Path, c.Config = filepath.Join(c.Dir, "cluster.yaml"), cluster.New(sites)
	c.Config.Timeout, c.Config.History = cmp.Or(o.Timeout, time.Second), o.History
	if o.Regions != "" {
		var err error
		c.Config.WAN, err = cluster.PaperWAN(o.Regions, sites)
		c.must(err)
	}
	c.must(cluster.Create(c.Path, c.Config))
	return c
}

// Address returns a loopback address that no other test has.
func Address(t testing.TB) string {
	t.Helper()
	addresses, err := localcluster.FreeAddresses(1)
	if err != nil {
		t.Fatal(err)
	}
	return addresses[0]
}

func (c *Cluster) must(err error) {
	c.T.Helper()
	if err != nil {
		c.T.Fatal(err)
	}
}

// Serve starts a service of a site with further flags, and returns once it
// listens. It becomes the one that [Cluster.Service] returns.
func (c *Cluster) Serve(site string, flags ...string) *Process {
	c.T.Helper()
	p := c.Spawn(append([]string{"serve", "--site", site}, flags...)...)
	c.services[site], c.flags[site] = p, flags
	c.T.Cleanup(func() {
		if log := p.Stderr(); c.T.Failed() {
			c.T.Logf("log of site %s, process %d:\n%s", site, p.Pid(), log[max(0, len(log)-8000):])
		}
	})
	p.AwaitLog("msg=serving")
	return p
}

// ServeAll starts every site that has had no service, and waits until all vote.
func (c *Cluster) ServeAll() {
	c.T.Helper()
	var names []string
	for _, site := range c.Config.Sites {
		if names = append(names, site.Name); c.services[site.Name] == nil {
			c.Serve(site.Name)
		}
	}
	c.AwaitVoting(names...)
}

// Service returns the process that was last started for a site.
func (c *Cluster) Service(site string) *Process { return c.services[site] }

// Kill ends a site's service with SIGKILL.
func (c *Cluster) Kill(site string) { c.services[site].Kill() }

// Pause freezes a site's service with SIGSTOP.
func (c *Cluster) Pause(site string) { c.services[site].Pause() }

// Resume undoes Pause.
func (c *Cluster) Resume(site string) { c.services[site].Resume() }

// Restart kills a site's service if it runs, and starts it with the same flags.
func (c *Cluster) Restart(site string) *Process {
	c.T.Helper()
	c.Kill(site)
	return c.Serve(site, c.flags[site]...)
}

// DataDir returns the folder of a site's default store.
func (c *Cluster) DataDir(site string) string { return filepath.Join(c.Dir, "data", site) }

// Wipe kills a site's service and removes its default store.
func (c *Cluster) Wipe(site string) {
	c.T.Helper()
	c.Kill(site)
	c.must(os.RemoveAll(c.DataDir(site)))
}

// AwaitVoting returns once status says that each of the sites votes.
func (c *Cluster) AwaitVoting(sites ...string) {
	c.T.Helper()
	Eventually(c.T, "the votes of "+strings.Join(sites, ", "), func() bool {
		var status struct {
			Sites []struct {
				Site  string
				Votes bool
			}
		}
		if result := c.Run("status", "--json"); json.Unmarshal([]byte(result.Stdout), &status) != nil {
			c.T.Fatal(result)
		}
		waiting := slices.Clone(sites)
		for _, s := range status.Sites {
			waiting = slices.DeleteFunc(waiting, func(site string) bool { return s.Votes && site == s.Site })
		}
		return len(waiting) == 0
	})
}

// Client opens a client in the test's process, and closes it when the test ends.
func (c *Cluster) Client(site string, options ...txclient.Option) *txclient.Client {
	c.T.Helper()
	client, err := txclient.Open(c.T.Context(), c.Path, append(options, txclient.WithSite(site))...)
	c.must(err)
	c.T.Cleanup(func() { client.Close() })
	return client
}
