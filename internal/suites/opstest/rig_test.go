package opstest

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/hbase"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// patience bounds a whole scenario, so that one that is stuck says where.
const patience = 3 * time.Minute

// rig is a cluster in this process whose sites a test starts, stops and empties.
type rig struct {
	t   *testing.T
	ctx context.Context
	// config is the operator's cluster file.
	config cluster.Config
	// net and disks are set in virtual time, and urls on HBase.
	net     *simnet.Net
	disks   map[string]*memstore.Disk
	urls    map[string]string
	running map[string]*node
	// wrap, if set, stands between a service and its store.
	wrap func(store.Store) store.Store
}

type node struct {
	*txservice.Service
	store store.Store
}

// simulated runs a scenario in virtual time.
func simulated(t *testing.T, scenario func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.net, r.disks = simnet.New(1), map[string]*memstore.Disk{}
		r.net.SetDefault(simnet.Faults{Delay: 10 * time.Millisecond, Jitter: 2 * time.Millisecond, Loss: 0.01})
		scenario(r)
	})
}

// everywhere runs a scenario in virtual time and on HBase.
func everywhere(t *testing.T, scenario func(*rig)) {
	t.Parallel()
	t.Run("simulated", func(t *testing.T) { simulated(t, scenario) })
	t.Run("hbase", func(t *testing.T) {
		hbasetest.ZooKeeper(t, 0)
		r := newRig(t)
		r.urls, r.config.Timeout = map[string]string{}, cluster.DefaultTimeout
		scenario(r)
	})
}

func newRig(t *testing.T) *rig {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	r := &rig{t: t, ctx: ctx, config: cluster.New(nil), running: map[string]*node{}}
	r.config.Timeout = time.Second
	t.Cleanup(func() {
		cancel()
		for name := range r.running {
			r.stop(name)
		}
	})
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) sleep(d time.Duration) { _ = peers.Sleep(r.ctx, d) }

// eventually waits for a condition.
func (r *rig) eventually(what string, holds func() bool) {
	r.t.Helper()
	for !holds() {
		if r.sleep(20 * time.Millisecond); r.ctx.Err() != nil {
			r.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// on returns a context for what runs on the named machine.
func (r *rig) on(host string) context.Context {
	if r.net == nil {
		return r.ctx
	}
	return peers.WithNetwork(r.ctx, r.net.Host(host))
}

// place gives a new site an address.
func (r *rig) place(name string) cluster.Site {
	if r.net != nil {
		return cluster.Site{Name: name, Addresses: []string{name + ":7400"}}
	}
	addresses, err := localcluster.FreeAddresses(1)
	r.check(err)
	return cluster.Site{Name: name, Addresses: addresses}
}

// form starts a cluster of the named sites.
func (r *rig) form(names ...string) {
	for _, name := range names {
		r.config.Sites = append(r.config.Sites, r.place(name))
	}
	for _, name := range names {
		r.start(name)
	}
	for _, name := range names {
		select {
		case <-r.running[name].Ready():
		case <-r.ctx.Done():
			r.t.Fatalf("site %s did not form the cluster", name)
		}
	}
}

func (r *rig) start(name string) { r.startWith(name, r.config) }

// startWith serves a site from a cluster file of its own.
func (r *rig) startWith(name string, config cluster.Config) {
	log := &logrus.Logger{Out: r.t.Output(), Formatter: &logrus.TextFormatter{TimestampFormat: "04:05.000"}, Level: logrus.InfoLevel}
	s := r.open(name)
	if r.wrap != nil {
		s = r.wrap(s)
	}
	// Without a cache, every read shows what the store holds.
	service, err := txservice.Start(r.on(name), txservice.Options{Cluster: config, Site: name, Store: s, Logger: log, CacheBytes: -1})
	r.check(err)
	r.running[name] = &node{service, s}
}

func (r *rig) open(name string) store.Store {
	if r.net != nil {
		if r.disks[name] == nil {
			r.disks[name] = memstore.New(false)
		}
		return r.disks[name].Open()
	}
	if r.urls[name] == "" {
		r.urls[name] = hbasetest.Shared(r.t)
	}
	s, err := hbase.Open(r.ctx, r.urls[name], nil)
	r.check(err)
	return s
}

func (r *rig) stop(name string) {
	n := r.running[name]
	delete(r.running, name)
	if err := n.Close(); err != nil {
		r.t.Errorf("site %s had stopped: %v", name, err)
	}
	_ = n.store.Close() // it may have crashed
}

// empty stops a site and loses its store.
func (r *rig) empty(name string) {
	r.stop(name)
	delete(r.disks, name)
	delete(r.urls, name)
}

func (r *rig) client(site string, options ...txclient.Option) *txclient.Client {
	c, err := txclient.New(r.on("client-"+site), r.config, append(options, txclient.WithSite(site))...)
	r.check(err)
	r.t.Cleanup(func() { c.Close() })
	return c
}

// admin is a new run of an operator's command.
func (r *rig) admin() *admin.Admin {
	a, err := admin.Open(r.on("operator"), r.config, "", nil)
	r.check(err)
	r.t.Cleanup(func() { a.Close() })
	return a
}

func (r *rig) options() admin.SiteOptions {
	return admin.SiteOptions{Progress: func(text string) { r.t.Log("progress:", text) }}
}

// adopt takes the outcome of a change of sites into the operator's file.
func (r *rig) adopt(change admin.SiteChange, err error) admin.SiteChange {
	r.t.Helper()
	r.check(err)
	r.config.Sites = change.Sites
	return change
}

// add adds a site as an operator would, starting it when told to.
func (r *rig) add(name string) {
	r.t.Helper()
	options := r.options()
	options.Absent = func(sites []cluster.Site) error {
		r.config.Sites = sites
		r.start(name)
		return nil
	}
	r.adopt(r.admin().AddSite(r.ctx, r.place(name), options))
}

func (r *rig) remove(name string) admin.SiteChange {
	r.t.Helper()
	return r.adopt(r.admin().RemoveSite(r.ctx, name, r.options()))
}

func (r *rig) rebuild(name string) admin.SiteChange {
	r.t.Helper()
	return r.adopt(r.admin().RebuildSite(r.ctx, name, r.options()))
}

// wantSites checks the cluster's members, and that the operator's file has them.
func (r *rig) wantSites(names ...string) {
	r.t.Helper()
	status, err := r.admin().Status(r.ctx)
	r.check(err)
	var listed []string
	for _, site := range r.config.Sites {
		listed = append(listed, site.Name)
	}
	if slices.Sort(listed); !slices.Equal(status.Members.Sites(), names) || !slices.Equal(listed, names) {
		r.t.Fatalf("the members are %v and the file lists %v, want %v", status.Members.Sites(), listed, names)
	}
}

// problem returns why a site does not vote.
func (r *rig) problem(name string) string {
	status, err := r.admin().Status(r.ctx)
	r.check(err)
	return status.Services[slices.IndexFunc(status.Services, func(s admin.ServiceStatus) bool { return s.Site == name })].Problem
}

// verify checks that all sites hold the same logs and rows.
func (r *rig) verify() {
	r.t.Helper()
	_, err := r.admin().Verify(r.ctx, admin.VerifyOptions{})
	r.check(err)
}

func wantText(t *testing.T, got any, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(fmt.Sprint(got), part) {
			t.Fatalf("%q is not in: %v", part, got)
		}
	}
}
