package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/txclient"
)

var regions = []string{"V", "O", "C"}

// rigOptions is what a scenario needs of its cluster.
type rigOptions struct {
	// history is the cluster's, or 0 for the default.
	history time.Duration
	// api has the services serve the API.
	api bool
}

// rig is three "paxoscp serve" processes behind the VOC delays.
type rig struct {
	rigOptions
	dir    string
	config cluster.Config
	// stores holds each site's store URL, or nothing for the embedded store.
	stores   map[string]string
	services map[string]*exec.Cmd
	admin    *admin.Admin
	clients  []*txclient.Client
}

// withRig runs some work on a new cluster, and then verifies its replicas.
func withRig(ctx context.Context, hbase bool, options rigOptions, work func(*rig) error) error {
	r, err := newRig(ctx, hbase, options)
	if err != nil {
		return err
	}
	defer r.close()
	if err := work(r); err != nil || !*verify {
		return err
	}
	_, err = r.admin.Verify(ctx, admin.VerifyOptions{})
	return err
}

func newRig(ctx context.Context, hbase bool, options rigOptions) (*rig, error) {
	// The disk would still be busy with the files of the cluster before.
	syscall.Sync()
	r := &rig{rigOptions: options, stores: map[string]string{}, services: map[string]*exec.Cmd{}}
	if err := r.start(ctx, hbase); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

// close ends the services and frees their data. Their logs stay.
func (r *rig) close() {
	for _, client := range r.clients {
		client.Close()
	}
	for site := range r.services {
		r.kill(site)
	}
	if r.admin != nil {
		r.admin.Close()
		os.RemoveAll(filepath.Join(r.dir, "data"))
	}
}

func (r *rig) start(ctx context.Context, hbase bool) (err error) {
	if r.dir, err = os.MkdirTemp(*dir, "cluster"); err != nil {
		return err
	}
	addresses, err := localcluster.FreeAddresses(len(regions))
	if err != nil {
		return err
	}
	var sites []cluster.Site
	for i, name := range regions {
		sites = append(sites, cluster.Site{Name: name, Addresses: addresses[i : i+1]})
		if hbase {
			r.stores[name] = fmt.Sprintf("hbase://%s/%s", strings.Split(*zookeepers, ",")[i], filepath.Base(r.dir))
		}
	}
	r.config = cluster.New(sites)
	r.config.History = cmp.Or(r.history, r.config.History)
	if r.config.WAN, err = cluster.PaperWAN("VOC", sites); err != nil {
		return err
	}
	if err := cluster.Create(filepath.Join(r.dir, "cluster.yaml"), r.config); err != nil {
		return err
	}
	if r.admin, err = admin.Open(ctx, r.config, "C", nil); err != nil {
		return err
	}
	return r.serve(ctx, regions...)
}

// serve starts sites, and waits until all sites vote and have caught up.
func (r *rig) serve(ctx context.Context, sites ...string) error {
	for _, site := range sites {
		log, err := os.OpenFile(filepath.Join(r.dir, site+".log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
		if err != nil {
			return err
		}
		cmd := exec.Command(*program, "serve", "--config", filepath.Join(r.dir, "cluster.yaml"), "--site", site)
		if url := r.stores[site]; url != "" {
			cmd.Args = append(cmd.Args, "--store", url)
		}
		if r.api {
			cmd.Args = append(cmd.Args, "--api", r.apiAddress(site))
		}
		if *pprofPort != 0 {
			cmd.Args = append(cmd.Args, "--pprof", "--http", "127.0.0.1:"+strconv.Itoa(*pprofPort+strings.Index("VOC", site)))
		}
		cmd.Stderr = log
		if err := errors.Join(cmd.Start(), log.Close()); err != nil {
			return err
		}
		r.services[site] = cmd
	}
	return r.settle(ctx)
}

// apiAddress has the site's own port number, on another address of loopback. On 127.0.0.1 this
// process holds that TCP port, which keeps other runs away from it.
func (r *rig) apiAddress(site string) string {
	return strings.Replace(r.config.Sites[slices.Index(regions, site)].Addresses[0], "127.0.0.1", "127.0.0.2", 1)
}

func (r *rig) settle(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Minute)
	defer cancel()
	for {
		status, err := r.admin.Status(ctx)
		if err != nil {
			return fmt.Errorf("waiting for the sites (their logs are in %s): %w", r.dir, err)
		}
		var lag uint64
		for _, s := range status.Services {
			lag += s.Lag
		}
		if status.Voting() == len(regions) && lag == 0 {
			return nil
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func (r *rig) kill(site string) {
	cmd := r.services[site]
	delete(r.services, site)
	_ = cmd.Process.Signal(syscall.SIGKILL) // it may have ended by itself
	_ = cmd.Wait()                          // and reports the signal if not
}

func (r *rig) client(ctx context.Context, site string, protocol txclient.Protocol) (*txclient.Client, error) {
	return txclient.New(ctx, r.config, txclient.WithSite(site), txclient.WithProtocol(protocol))
}

// system names what a record measured.
func (r *rig) system(protocol txclient.Protocol) string {
	if len(r.stores) > 0 {
		return string(protocol) + "/hbase"
	}
	return string(protocol)
}

// atEachSite opens a client at each of the regions. They end with the rig.
func (r *rig) atEachSite(ctx context.Context) (map[string]*txclient.Client, error) {
	clients := map[string]*txclient.Client{}
	for _, site := range regions {
		client, err := r.client(ctx, site, txclient.Leader)
		if err != nil {
			return nil, err
		}
		r.clients = append(r.clients, client)
		clients[site] = client
	}
	return clients, nil
}

// checkLeader fails if the lead of a group is not where a scenario needs it.
func (r *rig) checkLeader(ctx context.Context, site, group string) error {
	status, err := r.admin.Status(ctx)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(status.Groups, func(g admin.GroupStatus) bool { return string(g.Group) == group && g.Leader == site }) {
		return fmt.Errorf("site %s does not lead group %s, so the figures would mislead", site, group)
	}
	return nil
}

// usage is what the processes have used.
type usage struct {
	// services and clients are CPU seconds so far. The clients are this process.
	services, clients float64
	// memory is the highest resident size of a service since the last call, in MB.
	memory float64
}

func (r *rig) usage() (u usage, err error) {
	if u.clients, _, err = usageOf(os.Getpid()); err != nil {
		return u, err
	}
	for _, cmd := range r.services {
		cpu, memory, err := usageOf(cmd.Process.Pid)
		if err != nil {
			return u, err
		}
		u.services = u.services + cpu
		u.memory = max(u.memory, memory)
	}
	return u, nil
}

func usageOf(pid int) (cpu, memory float64, err error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return 0, 0, err
	}
	stat, statErr := process.Stat()
	status, statusErr := process.NewStatus()
	resetErr := os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", pid), []byte("5"), 0)
	return stat.CPUTime(), float64(status.VmHWM) / 1e6, errors.Join(statErr, statusErr, resetErr)
}
