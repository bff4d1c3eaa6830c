package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/ops/daemon"
	"github.com/paxoscp/paxoscp/internal/ops/monitor"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/remedy"
	"github.com/paxoscp/paxoscp/txservice"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name:  "serve",
		Usage: "run a site's Transaction Service",
		Description: `Serves until SIGTERM or SIGINT, and follows changes to the cluster file and its keys.
SIGHUP reloads them too. A new cluster forms once all its sites are up together.

Examples:
  paxoscp serve --site a --api 7500
  paxoscp serve --site b --store pebble:/var/lib/paxoscp --listen 0.0.0.0:7400
  paxoscp serve --site c --store hbase://zk1,zk2,zk3/paxoscp --address 10.0.3.6:7400`,
		Flags: append([]cli.Flag{
			configFlag(),
			&cli.StringFlag{Name: "site", EnvVars: []string{"PAXOSCP_SITE"}, Usage: "the `SITE` to serve (required)"},
			&cli.StringFlag{
				Name: "store", Usage: "the site's store: a `URL` pebble:DIR or hbase://ZK1,ZK2/NAMESPACE",
				DefaultText: "Pebble, in data/SITE beside the cluster file",
			},
			&cli.StringFlag{
				Name: "cache-dir", Usage: "a `DIR` on a local disk for the cell cache's file; empty keeps the cache in memory",
				DefaultText: "that of a Pebble store, else none",
			},
			&cli.StringFlag{Name: "address", Usage: "which of the site's addresses is this service's, as `HOST:PORT`", DefaultText: "the first"},
			&cli.StringFlag{Name: "listen", Usage: "bind `HOST:PORT` instead, as behind NAT or in a container"},
			httpFlag(), httpHostFlag(), pprofFlag(),
		}, apiFlags()...),
		Action: runServe,
	}
}

// serveGrace is how long a service may take to stop. With the log's flush, that is
// within the ten seconds after which Docker kills it.
const serveGrace = 5 * time.Second

func runServe(c *cli.Context) error {
	hangups := daemon.IgnoreHostSignals()
	consoleOf(c).neverBlock()
	return daemon.Supervise(c.Context, serveGrace, func(ctx context.Context, job *daemon.Job) error {
		err := serve(ctx, c, job, hangups)
		if c.Err() != nil {
			return nil // a signal cut the start short
		}
		return err
	})
}

// serve returns when ctx ends or the service stops by itself.
func serve(ctx context.Context, c *cli.Context, job *daemon.Job, hangups <-chan os.Signal) error {
	job.Step("reading the cluster file")
	options, err := serviceOptions(c)
	if err != nil {
		return err
	}
	log := options.Logger.WithField("site", options.Site)
	url := cmp.Or(c.String("store"), "pebble:"+filepath.Join(filepath.Dir(configPath(c)), "data", options.Site))
	options.CacheDir = c.String("cache-dir")
	if !c.IsSet("cache-dir") {
		options.CacheDir = pebbleDir(url)
	}
	if options.CacheBytes, err = daemon.Fit(pebbleDir(url) != "", log); err != nil {
		return err
	}

	job.Step("binding the API's port")
	apiListener, err := listenForAPI(ctx, c, log)
	if err != nil {
		return err
	}
	if apiListener != nil {
		defer apiListener.Close()
	}

	job.Step("opening the store")
	if options.Store, err = openStore(ctx, url, log); err != nil {
		return explainDamage(options, err)
	}
	job.Defer("closing the store", options.Store.Close)

	job.Step("starting the service")
	service, err := txservice.Start(ctx, options)
	if err != nil {
		return explainBind(options.Listen, err)
	}
	// Close gives the reason if the service stopped by itself.
	job.Defer("waiting for the service's calls to its store", service.Close)

	if apiListener != nil {
		if err := serveAPI(ctx, c, job, apiListener, options.Cluster, service, log); err != nil {
			return err
		}
	}
	page, err := startMonitor(ctx, c, options.Cluster, service, log)
	if err != nil {
		return err
	}
	if page != nil {
		// Nothing waits for it, since it has nothing to save.
		context.AfterFunc(ctx, func() { page.Close() })
	}
	watcher := cluster.Watcher{Path: configPath(c), Every: time.Second / 2, Again: hangups}
	go followClusterFile(ctx, watcher, options.Cluster, service, page, log)
	go warnIfAlone(ctx, options.Cluster, options.Site, log)

	log.WithFields(logrus.Fields{"listen": options.Listen, "store": url, "version": c.App.Version}).Info("serving")
	select {
	case <-ctx.Done():
		log.Info("shutting down")
	case <-service.Done():
	}
	return nil
}

// serviceOptions checks all that it can before a store is created.
func serviceOptions(c *cli.Context) (o txservice.Options, err error) {
	if _, err := words(c, 0, 0); err != nil {
		return o, err
	}
	if o.Cluster, err = loadConfig(c); err != nil {
		return o, err
	}
	o.Site = c.String("site")
	if o.Site == "" {
		var names []string
		for _, site := range o.Cluster.Sites {
			names = append(names, site.Name)
		}
		return o, usagef("serve needs --site or PAXOSCP_SITE: use one of %s", strings.Join(names, ", "))
	}
	site, err := o.Cluster.Site(o.Site)
	if err != nil {
		return o, err
	}
	if c.IsSet("store") && c.String("store") == "" {
		// Most likely an unset variable, and the default would be a new, empty store.
		return o, usagef("--store is empty: use pebble:DIR or hbase://ZK1,ZK2/NAMESPACE, or leave it out")
	}
	o.Address = cmp.Or(c.String("address"), site.Addresses[0])
	if !slices.Contains(site.Addresses, o.Address) {
		return o, usagef("%q is not an address of site %s: use one of %s, or bind another with --listen", o.Address, o.Site, strings.Join(site.Addresses, ", "))
	}
	o.Listen = cmp.Or(c.String("listen"), o.Address)
	o.Logger = newLogger(c)
	_, port, err := net.SplitHostPort(o.Listen)
	if _, portErr := net.LookupPort("udp", port); err != nil || portErr != nil || port == "" {
		return o, usagef("cannot listen on %q: write HOST:PORT, as in 0.0.0.0:7400", o.Listen)
	}
	return o, nil
}

// explainDamage adds the remedy to the error of a store that is too damaged to open.
func explainDamage(o txservice.Options, err error) error {
	if errors.Is(err, store.ErrDamaged) {
		return remedy.ForDamage(err, o.Site, len(o.Cluster.Sites))
	}
	return err
}

func explainBind(listen string, err error) error {
	_, unresolved := errors.AsType[*net.DNSError](err)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("UDP address %s is already in use: stop what holds it, or give this service another address in the cluster file", listen)
	case errors.Is(err, syscall.EADDRNOTAVAIL), unresolved:
		return fmt.Errorf("%s is not an address of this machine (%w): check --site and --address, or bind another with --listen", listen, err)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("%w: use a port above 1023", err)
	}
	return err
}

// followClusterFile passes changes to the service, and to its monitor if it has one.
func followClusterFile(ctx context.Context, w cluster.Watcher, first cluster.Config, service *txservice.Service, page *monitor.Monitor, log logrus.FieldLogger) {
	w.Failed = func(err error) { log.WithError(err).Error("keeping the cluster file as it was") }
	w.Changed = func(changed cluster.Config) {
		if err := service.Reload(changed); err != nil {
			w.Failed(err)
			return
		}
		if page != nil {
			page.Reload(changed)
		}
		log.Info("reloaded the cluster file")
		if changed.Timeout != first.Timeout {
			log.Warnf("the timeout stays %v until the service is restarted", first.Timeout)
		}
	}
	w.Run(ctx, first)
}

// warnIfAlone says once, soon after the start, if no other site answers.
func warnIfAlone(ctx context.Context, config cluster.Config, site string, log logrus.FieldLogger) {
	if len(config.Sites) == 1 || peers.Sleep(ctx, config.Timeout) != nil {
		return
	}
	a, err := admin.Open(ctx, config, site, log)
	if err != nil {
		return
	}
	defer a.Close()
	status, err := a.Status(ctx)
	if err == nil && !slices.ContainsFunc(status.Services, func(s admin.ServiceStatus) bool { return s.Site != site && s.Info != nil }) {
		log.Warn("no other site answers; " + silenceAdvice)
	}
}
