package main

import (
	"context"
	"strings"

	"github.com/sirupsen/logrus"
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/monitor"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/web"
	"github.com/paxoscp/paxoscp/txservice"
)

func httpFlag() cli.Flag {
	return &cli.StringFlag{
		Name: "http", DefaultText: "off",
		Usage: "serve a status page, /metrics, /healthz and /readyz at `[HOST:]PORT`; a bare port binds loopback",
		Action: func(_ *cli.Context, address string) error {
			if _, err := web.ParseAddress(address); err != nil {
				return usagef("--http: %w", err)
			}
			return nil
		},
	}
}

func httpHostFlag() cli.Flag {
	return &cli.StringSliceFlag{
		Name: "http-host", Usage: "a further host `NAME` by which --http may be asked for",
		Action: func(c *cli.Context, names []string) error {
			if !c.IsSet("http") {
				return usagef("--http-host needs --http, as in --http 0.0.0.0:7480")
			}
			for _, name := range names {
				if name == "" || strings.ContainsAny(name, "/*, ") {
					return usagef("--http-host %s is not a host name: give each in a flag of its own, without a scheme or a wildcard", printable.Brief(name))
				}
			}
			return nil
		},
	}
}

func pprofFlag() cli.Flag {
	return &cli.BoolFlag{
		Name: "pprof", Usage: "add Go's profiles to --http, under /debug/pprof/", DisableDefaultText: true,
		Action: func(c *cli.Context, on bool) error {
			if on && !c.IsSet("http") {
				return usagef("--pprof needs --http, as in --http 7480")
			}
			return nil
		},
	}
}

// startMonitor follows --http, --http-host and --pprof. Without --http it returns nil.
func startMonitor(ctx context.Context, c *cli.Context, config cluster.Config, service *txservice.Service, log logrus.FieldLogger) (*monitor.Monitor, error) {
	if !c.IsSet("http") {
		return nil, nil
	}
	m, err := monitor.Start(ctx, monitor.Options{
		Address: c.String("http"), Hosts: c.StringSlice("http-host"), Pprof: c.Bool("pprof"), Cluster: config, Logger: log,
		Services: func() []*txservice.Service { return []*txservice.Service{service} },
	})
	if err != nil {
		return nil, err
	}
	log.WithField("url", m.URL()).Info("monitoring")
	return m, nil
}
