package main

import (
	"context"
	"strings"

	"github.com/sirupsen/logrus"
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/hbase"
	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/txservice/store/embedded"
)

func loadConfig(c *cli.Context) (cluster.Config, error) { return cluster.Load(configPath(c)) }

// openClient follows --config, --site and, if the command has it, --protocol.
func openClient(c *cli.Context, more ...txclient.Option) (*txclient.Client, error) {
	options := []txclient.Option{txclient.WithSite(c.String("site")), txclient.WithLogger(newLogger(c))}
	if protocol := c.String("protocol"); protocol != "" {
		options = append(options, txclient.WithProtocol(txclient.Protocol(protocol)))
	}
	return txclient.Open(c.Context, configPath(c), append(options, more...)...)
}

// registryOf returns the users and tables of a client's cluster.
func registryOf(c *cli.Context, client *txclient.Client) (*registry.Registry, error) {
	config, err := loadConfig(c)
	return registry.New(client, config.Timeout), err
}

// openAdmin follows --config and --site.
func openAdmin(c *cli.Context) (*admin.Admin, error) {
	config, err := loadConfig(c)
	if err != nil {
		return nil, err
	}
	return admin.Open(c.Context, config, c.String("site"), newLogger(c))
}

// openStore opens pebble:DIR or hbase://ZK1,ZK2/NAMESPACE.
func openStore(ctx context.Context, url string, log logrus.FieldLogger) (store.Store, error) {
	if dir := pebbleDir(url); dir != "" {
		return asStore(embedded.Open(dir, log))
	}
	if scheme, _, _ := strings.Cut(url, ":"); scheme == "hbase" {
		return asStore(hbase.Open(ctx, url, log))
	}
	return nil, usagef("%s is not a store: use pebble:DIR or hbase://ZK1,ZK2/NAMESPACE", printable.Brief(url))
}

// pebbleDir returns the DIR of pebble:DIR, and nothing for any other store.
func pebbleDir(url string) string {
	if dir, found := strings.CutPrefix(url, "pebble:"); found {
		return dir
	}
	return ""
}

// asStore keeps a nil pointer out of the interface.
func asStore[S store.Store](s S, err error) (store.Store, error) {
	if err != nil {
		return nil, err
	}
	return s, nil
}
