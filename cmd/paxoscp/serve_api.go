package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/sirupsen/logrus"
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/api"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/port"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/daemon"
	"github.com/paxoscp/paxoscp/internal/web"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice"
)

func apiFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "api", DefaultText: "off", Usage: "serve gRPC and JSON at `[HOST:]PORT`; a bare port binds loopback, and any other needs TLS"},
		&cli.StringFlag{Name: "api-cert", Usage: "the API's certificate and its chain, in a PEM `FILE` that may be replaced"},
		&cli.StringFlag{Name: "api-key", Usage: "that certificate's key, in a PEM `FILE`"},
	}
}

// listenForAPI binds --api, so that a mistake there shows before a store is created. Without
// that flag it returns nil.
func listenForAPI(ctx context.Context, c *cli.Context, log logrus.FieldLogger) (*api.Listener, error) {
	secured := c.IsSet("api-cert") || c.IsSet("api-key")
	if !c.IsSet("api") {
		if secured {
			return nil, usagef("--api-cert and --api-key need --api, as in --api 0.0.0.0:7500")
		}
		return nil, nil
	}
	address, err := web.ParseAddress(c.String("api"))
	if err != nil {
		return nil, usagef("--api: %w", err)
	}
	var certificate *port.Certificate
	if secured {
		if c.String("api-cert") == "" || c.String("api-key") == "" {
			return nil, usagef("TLS needs a file for both --api-cert and --api-key")
		}
		if certificate, err = port.LoadCertificate(c.String("api-cert"), c.String("api-key")); err != nil {
			return nil, usagef("the API's certificate: %w", err)
		}
		if certificate.Expired() {
			log.Warn("the API's certificate has expired, so clients will refuse it: replace its files")
		}
	}
	listener, err := api.Listen(ctx, address, certificate)
	switch {
	case errors.Is(err, api.ErrNeedsTLS):
		return nil, usagef("%w: add --api-cert and --api-key", err)
	case err != nil:
		return nil, fmt.Errorf("serving the API: %w", err)
	}
	return listener, nil
}

// serveAPI serves until the job ends, through a client in the service's own process.
func serveAPI(ctx context.Context, c *cli.Context, job *daemon.Job, listener *api.Listener, config cluster.Config, service *txservice.Service, log logrus.FieldLogger) error {
	client, err := txclient.Open(ctx, configPath(c), txclient.WithLocalService(service), txclient.WithLogger(log))
	if err != nil {
		return err
	}
	job.Defer("closing the API's client", client.Close)
	server := api.Serve(listener, api.Options{
		Client: client, Timeout: config.Timeout, Limits: gate.DefaultLimits(config.Timeout), OpenFiles: daemon.MaxOpenFiles(), Logger: log,
	})
	job.Defer("ending the API's calls", server.Close)
	log.WithFields(logrus.Fields{"address": listener.Addr(), "tls": c.IsSet("api-cert")}).Info("listening for the API")
	return nil
}
