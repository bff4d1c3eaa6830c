// Package demo runs the tour of "paxoscp demo": three sites behind the paper's
// delays, its workload under each protocol, a site failure and a check.
package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/lab/demo/scratch"
	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/ycsb"
)

const (
	// Rate is the transactions a second under each protocol. The paper's one a
	// second would hardly ever meet on today's stores.
	Rate = 6
	// Victim is the site that is stopped. It loads the groups, and so leads at first.
	// Without it, every majority spans the continent.
	Victim = "oregon"
)

var (
	// Sites names the sites.
	Sites     = []string{"virginia", "oregon", "california"}
	protocols = []txclient.Protocol{txclient.Paxos, txclient.PaxosCP, txclient.Leader}
)

// Demo is the running cluster. Each protocol has a group that is named after it.
type Demo struct {
	*localcluster.Cluster
	log logrus.FieldLogger
}

// Start starts the sites and loads the groups.
func Start(ctx context.Context, stores *scratch.Stores, log logrus.FieldLogger) (*Demo, error) {
	open := func(ctx context.Context, site string) (store.Store, error) {
		return stores.Open(ctx, "demo", slices.Index(Sites, site))
	}
	c, err := localcluster.Start(ctx, localcluster.Options{Sites: Sites, Regions: "VOC", Logger: log, OpenStore: open})
	if err != nil {
		return nil, err
	}
	d := &Demo{c, log}
	if _, err := d.each(ctx, ycsb.Load, []string{Victim}, 1, nil); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// Run runs that many of the paper's transactions under each protocol, side by
// side, from all sites that are up in turn. It has a result for each protocol.
func (d *Demo) Run(ctx context.Context, transactions int, progress func(done, all int64)) ([]*ycsb.Result, error) {
	up := slices.DeleteFunc(slices.Clone(Sites), func(site string) bool { return d.Service(site) == nil })
	var mu sync.Mutex
	done := make([]int64, len(protocols))
	return d.each(ctx, ycsb.Run, up, transactions, func(i int, p ycsb.Progress) {
		mu.Lock()
		defer mu.Unlock()
		done[i] = p.Attempted()
		progress(slices.Min(done), p.Planned)
	})
}

type phase func(context.Context, *ycsb.Properties, ycsb.Options) (*ycsb.Result, error)

func (d *Demo) each(ctx context.Context, run phase, sites []string, transactions int, progress func(int, ycsb.Progress)) ([]*ycsb.Result, error) {
	results := make([]*ycsb.Result, len(protocols))
	all, ctx := errgroup.WithContext(ctx)
	for i, protocol := range protocols {
		all.Go(func() error {
			p, err := ycsb.ReadProperties(nil, "workload=paper", "table="+string(protocol), "threadcount=4", "paxoscp.localread=true",
				fmt.Sprint("operationcount=", transactions), fmt.Sprint("target=", Rate), fmt.Sprint("paxoscp.seed=", len(sites)))
			if err != nil {
				return err
			}
			o := ycsb.Options{Protocol: protocol}
			if progress != nil {
				o.Progress = func(p ycsb.Progress) { progress(i, p) }
			}
			for _, site := range sites {
				client, err := d.Client(ctx, site, txclient.WithProtocol(protocol), txclient.WithLocalService(d.Service(site)), txclient.WithLogger(d.log))
				if err != nil {
					return err
				}
				defer client.Close()
				o.Clients = append(o.Clients, client)
			}
			if results[i], err = run(ctx, p, o); err != nil {
				return fmt.Errorf("%s: %w", protocol, err)
			}
			return nil
		})
	}
	return results, all.Wait()
}

// Verify checks that all replicas agree and that the logs are serializable.
func (d *Demo) Verify(ctx context.Context, progress func(string)) (admin.Verification, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	a, err := admin.Open(ctx, d.Config, Sites[0], d.log)
	if err != nil {
		return admin.Verification{}, err
	}
	defer a.Close()
	return a.Verify(ctx, admin.VerifyOptions{Progress: progress})
}
