// Package admin does an operator's work on a running cluster: it reports on the
// sites, lists groups and their logs, verifies the replicas, collects garbage and
// changes the sites.
package admin

import (
	"cmp"
	"context"
	"io"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
)

// Admin is an operator's link to a cluster. It is safe for concurrent use. Its
// methods give up on a service that stays silent for the cluster's timeout, so
// they need no deadline.
type Admin struct {
	config cluster.Config
	peers  *peers.Peers
	router *peers.Router
	log    logrus.FieldLogger
	stop   context.CancelFunc
}

// Open links to a cluster from one of its sites, or from the first if site is
// empty. It sends nothing. A nil log discards.
func Open(ctx context.Context, config cluster.Config, site string, log logrus.FieldLogger) (*Admin, error) {
	config, err := config.Check()
	if err != nil {
		return nil, err
	}
	home, err := config.Site(cmp.Or(site, config.Sites[0].Name))
	if err != nil {
		return nil, err
	}
	if log == nil {
		log = &logrus.Logger{Out: io.Discard, Level: logrus.PanicLevel}
	}
	link, err := peers.Open(ctx, peers.Options{Cluster: config, Self: peers.Service{Site: home.Name}, Logger: log})
	if err != nil {
		return nil, err
	}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	return &Admin{config: config, peers: link, router: peers.NewRouter(life, link), log: log, stop: stop}, nil
}

// Close releases the link.
func (a *Admin) Close() error {
	a.stop()
	return a.peers.Close()
}
