package bulk

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/txclient"
)

// Options says how to reach a cluster.
type Options struct {
	Cluster cluster.Config // checked
	// Site and Protocol default as for any client.
	Site     string
	Protocol txclient.Protocol
	// Timeout bounds each page and each transaction, not the whole copy. Zero
	// means no limit.
	Timeout time.Duration
	Logger  logrus.FieldLogger
}

// Cluster is a link to a cluster. It writes as any client does, but reads pages
// itself: a client's scan holds a whole row, and cannot put off collection.
type Cluster struct {
	client  *txclient.Client
	tables  *registry.Registry
	peers   *peers.Peers
	router  *peers.Router
	timeout time.Duration
	log     logrus.FieldLogger
}

// Open links to a cluster, and sends nothing.
func Open(ctx context.Context, o Options) (*Cluster, error) {
	client, err := txclient.New(ctx, o.Cluster, txclient.WithSite(o.Site),
		txclient.WithProtocol(cmp.Or(o.Protocol, txclient.Leader)), txclient.WithLogger(o.Logger))
	if err != nil {
		return nil, err
	}
	home := peers.Service{Site: cmp.Or(o.Site, o.Cluster.Sites[0].Name)}
	link, err := peers.Open(ctx, peers.Options{Cluster: o.Cluster, Self: home, Logger: o.Logger})
	if err != nil {
		return nil, errors.Join(err, client.Close())
	}
	if o.Logger == nil {
		o.Logger = &logrus.Logger{Out: io.Discard, Level: logrus.PanicLevel}
	}
	return &Cluster{client, registry.New(client, o.Cluster.Timeout), link, peers.NewRouter(ctx, link), o.Timeout, o.Logger}, nil
}

// Close releases the link.
func (c *Cluster) Close() error { return errors.Join(c.client.Close(), c.peers.Close()) }

func (c *Cluster) step(ctx context.Context) (context.Context, context.CancelFunc) {
	if c.timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, c.timeout)
}

func retryPause() peers.Backoff {
	return peers.Backoff{Bound: 50 * time.Millisecond, Max: time.Second}
}
