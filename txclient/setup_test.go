package txclient_test

import (
	"context"
	"errors"
	"log"
	"os"
	"path/filepath"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// startCluster runs three sites on loopback for an example, and returns their
// cluster file.
func startCluster() (path string, stop func()) {
	running, err := localcluster.Start(context.Background(), localcluster.Options{
		Sites:     []string{"a", "b", "c"},
		OpenStore: func(context.Context, string) (store.Store, error) { return memstore.New(false).Open(), nil },
	})
	must(err)
	dir, err := os.MkdirTemp("", "paxoscp")
	must(err)
	path = filepath.Join(dir, "cluster.yaml")
	must(cluster.Create(path, running.Config))
	return path, func() { must(errors.Join(running.Close(), os.RemoveAll(dir))) }
}

// connect returns a client of a new cluster.
func connect(options ...txclient.Option) (client *txclient.Client, stop func()) {
	path, stopCluster := startCluster()
	client, err := txclient.Open(context.Background(), path, options...)
	must(err)
	return client, func() {
		must(client.Close())
		stopCluster()
	}
}
