package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/admin"
	"github.com/paxoscp/paxoscp/internal/cluster"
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
A new cluster forms once all its sites are up together.

Examples:
  paxoscp serve --site a
  paxoscp serve --site b --store pebble:/var/lib/paxoscp --listen 0.0.0.0:7400
  paxoscp serve --site c --store hbase://zk1,zk2,zk3/paxoscp --address 10.0.3.6:7400`,
		Flags: []cli.Flag{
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
			httpFlag(), pprofFlag(),
		},
		Action: runServe,
	}
}

func runServe(c *cli.Context) (err error) {
	options, err := serviceOptions(c)
	if err != nil {
		return err
	}
	log := options.Logger.WithField("site", options.Site)
	url := cmp.Or(c.String("store"), "pebble:"+filepath.Join(filepath.Dir(configPath(c)), "data", options.Site))
	limitMemory(url)
	if options.Store, err = openStore(c.Context, url, log); err != nil {
		return unlessStopped(c, explainDamage(options, err))
	}
	defer func() { err = errors.Join(err, options.Store.Close()) }()
	if options.CacheDir = c.String("cache-dir"); !c.IsSet("cache-dir") {
		options.CacheDir = pebbleDir(url)
	}

	service, err := txservice.Start(c.Context, options)
	if err != nil {
		return unlessStopped(c, explainBind(options.Listen, err))
	}
	// Close gives the reason if the service stopped by itself.
	defer func() { err = errors.Join(err, service.Close()) }()

	// Whatever runs beside the service starts here, and ends with ctx.
	ctx, cancel := context.WithCancel(c.Context)
	defer cancel()
	go followClusterFile(ctx, configPath(c), options.Cluster, service, log)
	go warnIfAlone(ctx, options.Cluster, options.Site, log)
	if err := startMonitor(ctx, c, options.Cluster, service, log); err != nil {
		return unlessStopped(c, err)
	}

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
	if o.Site = c.String("site"); o.Site == "" {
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
	if o.Address = cmp.Or(c.String("address"), site.Addresses[0]); !slices.Contains(site.Addresses, o.Address) {
		return o, usagef("%q is not an address of site %s: use one of %s, or bind another with --listen", o.Address, o.Site, strings.Join(site.Addresses, ", "))
	}
	o.Listen, o.Logger = cmp.Or(c.String("listen"), o.Address), newLogger(c)
	_, port, err := net.SplitHostPort(o.Listen)
	if _, portErr := net.LookupPort("udp", port); err != nil || portErr != nil || port == "" {
		return o, usagef("cannot listen on %q: write HOST:PORT, as in 0.0.0.0:7400", o.Listen)
	}
	return o, nil
}

// unlessStopped drops the error of a start that a signal cut short.
func unlessStopped(c *cli.Context, err error) error {
	if c.Err() != nil {
		return nil
	}
	return err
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

func followClusterFile(ctx context.Context, path string, current cluster.Config, service *txservice.Service, log logrus.FieldLogger) {
	keep := func(err error) { log.WithError(err).Error("keeping the cluster file as it was") }
	cluster.WatchFrom(ctx, path, current, time.Second/2, func(changed cluster.Config) {
		if err := service.Reload(changed); err != nil {
			keep(err)
			return
		}
		log.Info("reloaded the cluster file")
		if changed.Timeout != current.Timeout {
			log.Warnf("the timeout stays %v until the service is restarted", current.Timeout)
		}
	}, keep)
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
