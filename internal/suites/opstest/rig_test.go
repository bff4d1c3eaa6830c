package opstest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/hbase"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/testkit/virtual"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// patience bounds a whole scenario, so that one that is stuck says where.
const patience = 3 * time.Minute

// rig is a cluster as an operator sees it: one service to a site, a cluster file, and commands.
type rig struct {
	*virtual.Cluster
	// ctx lasts for the whole scenario.
	ctx context.Context
	// urls holds each site's store on HBase. It is nil in virtual time.
	urls map[string]string
}

// Without a cache, every read shows what the store holds.
const noCache = -1

// simulated runs a scenario in virtual time.
func simulated(t *testing.T, scenario func(*rig)) {
	virtual.Run(t, virtual.Options{Seed: 1, CacheBytes: noCache, Patience: patience}, func(c *virtual.Cluster) {
		c.Config.Timeout = time.Second
		c.Net.SetDefault(simnet.Faults{Delay: 10 * time.Millisecond, Jitter: 2 * time.Millisecond, Loss: 0.01})
		scenario(&rig{Cluster: c, ctx: c.Context()})
	})
}

// everywhere runs a scenario in virtual time and on HBase.
func everywhere(t *testing.T, scenario func(*rig)) {
	t.Parallel()
	t.Run("simulated", func(t *testing.T) { simulated(t, scenario) })
	t.Run("hbase", func(t *testing.T) {
		hbasetest.ZooKeeper(t, 0)
		virtual.Run(t, virtual.Options{Loopback: true, CacheBytes: noCache, Patience: patience}, func(c *virtual.Cluster) {
			r := &rig{Cluster: c, ctx: c.Context(), urls: map[string]string{}}
			r.Open = r.openHBase
			scenario(r)
		})
	})
}

func (r *rig) sleep(d time.Duration) { _ = peers.Sleep(r.ctx, d) }

// hostOf returns the host of a site's one service.
func hostOf(site string) string { return site + "0" }

func (r *rig) service(site string) *virtual.Service { return r.Service(hostOf(site)) }

// form starts a cluster of the named sites.
func (r *rig) form(names ...string) {
	r.List(names...)
	r.Start(names...)
	r.AwaitReady(names...)
}

// serveAlone starts a site from a cluster file that lists no other.
func (r *rig) serveAlone(name string) {
	own := r.Config
	own.Sites = []cluster.Site{r.NewSite(name)}
	r.Must(r.StartWith(r.ctx, hostOf(name), r.Open(name), own))
	r.AwaitReady(name)
}

func (r *rig) openHBase(name string) store.Store {
	if r.urls[name] == "" {
		r.urls[name] = hbasetest.Shared(r.T)
	}
	s, err := hbase.Open(r.ctx, r.urls[name], nil)
	r.Must(err)
	return s
}

func (r *rig) stop(name string) { r.Stop(hostOf(name)) }

// empty stops a site and loses its store.
func (r *rig) empty(name string) {
	r.stop(name)
	delete(r.Disks, name)
	delete(r.urls, name)
}

// emptyAll stops every site that runs, and loses its store.
func (r *rig) emptyAll() {
	for _, host := range r.Running() {
		r.empty(virtual.SiteOf(host))
	}
}

func (r *rig) client(site string, options ...txclient.Option) *txclient.Client {
	return r.ClientOn("client-"+site, site, options...)
}

// admin is a new run of an operator's command.
func (r *rig) admin() *admin.Admin {
	a, err := admin.Open(r.On("operator"), r.Config, "", nil)
	r.Must(err)
	r.T.Cleanup(func() { a.Close() })
	return a
}

func (r *rig) options() admin.SiteOptions {
	return admin.SiteOptions{Progress: func(text string) { r.T.Log("progress:", text) }}
}

// adopt takes the outcome of a change of sites into the operator's file.
func (r *rig) adopt(change admin.SiteChange, err error) admin.SiteChange {
	r.T.Helper()
	r.Must(err)
	r.Config.Sites = change.Sites
	return change
}

// add adds a site as an operator would, starting it when told to.
func (r *rig) add(name string) {
	r.T.Helper()
	options := r.options()
	options.Absent = func(sites []cluster.Site) error {
		r.Config.Sites = sites
		r.Start(name)
		return nil
	}
	r.adopt(r.admin().AddSite(r.ctx, r.NewSite(name), options))
}

func (r *rig) remove(name string) admin.SiteChange {
	r.T.Helper()
	return r.adopt(r.admin().RemoveSite(r.ctx, name, r.options()))
}

func (r *rig) rebuild(name string) admin.SiteChange {
	r.T.Helper()
	return r.adopt(r.admin().RebuildSite(r.ctx, name, r.options()))
}

// wantSites checks the cluster's members, and that the operator's file has them.
func (r *rig) wantSites(names ...string) {
	r.T.Helper()
	status, err := r.admin().Status(r.ctx)
	r.Must(err)
	listed := slices.Sorted(slices.Values(r.Sites()))
	if !slices.Equal(status.Members.Sites(), names) || !slices.Equal(listed, names) {
		r.T.Fatalf("the members are %v and the file lists %v, want %v", status.Members.Sites(), listed, names)
	}
}

// problem returns why a site does not vote.
func (r *rig) problem(name string) string {
	status, err := r.admin().Status(r.ctx)
	r.Must(err)
	return status.Services[slices.IndexFunc(status.Services, func(s admin.ServiceStatus) bool { return s.Site == name })].Problem
}

// verify checks that all sites hold the same logs and rows.
func (r *rig) verify() {
	r.T.Helper()
	var err error
	r.Eventually("every site is checked", func() bool {
		_, err = r.admin().Verify(r.ctx, admin.VerifyOptions{})
		// On a busy machine, a real HBase can count as sick for a moment.
		return r.urls == nil || !errors.Is(err, admin.ErrIncomplete)
	})
	r.Must(err)
}

func wantText(t *testing.T, got any, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(fmt.Sprint(got), part) {
			t.Fatalf("%q is not in: %v", part, got)
		}
	}
}
