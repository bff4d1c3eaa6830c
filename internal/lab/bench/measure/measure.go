package main

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

const attr = "v"

// point is one measurement of paxoscp.
type point struct {
	scenario, site string
	protocol       txclient.Protocol
	// group names the group of a client's next transaction.
	group func(*load.Client) string
	// attr is the rows' attribute, if it is not the usual one.
	attr string
	load.Spec
	// processes is how many txclient.Clients share the loops, each with a socket
	// of its own. Zero means one. With more, a refused transaction is tried again.
	processes int
	// sparse lets a read find nothing.
	sparse bool
	// meanwhile, if set, runs when the warm-up ends.
	meanwhile func()
}

func in(group string) func(*load.Client) string { return func(*load.Client) string { return group } }

// transaction is the workload through Update. An attempt after an abort draws
// new keys, as the baseline's does.
func (p point) transaction(clients []*txclient.Client) load.Transaction {
	attr := cmp.Or(p.attr, attr)
	return func(ctx context.Context, c *load.Client) error {
		var asked time.Time
		err := clients[c.Index%len(clients)].Update(ctx, p.group(c), func(tx *txclient.Tx) error {
			if !asked.IsZero() {
				c.Aborted()
			}
			reads, writes := c.Draw()
			for _, key := range reads {
				if _, err := tx.Get(key, attr); err != nil && (!p.sparse || !errors.Is(err, txclient.ErrNotFound)) {
					return err
				}
			}
			var value [load.ValueBytes]byte
			for _, key := range writes {
				if err := tx.Put(key, attr, c.Value(&value)); err != nil {
					return err
				}
			}
			asked = time.Now()
			return nil
		})
		if err == nil {
			c.Committed(asked)
		} else if p.processes > 1 && errors.Is(err, txclient.ErrUnavailable) {
			return nil
		}
		return err
	}
}

// measure runs a point and prints its record.
func (r *rig) measure(ctx context.Context, p point) error {
	clients := make([]*txclient.Client, max(p.processes, 1))
	for i := range clients {
		client, err := r.client(ctx, p.site, p.protocol)
		if err != nil {
			return err
		}
		defer client.Close()
		clients[i] = client
	}
	record := load.Record{Scenario: p.scenario, System: r.system(p.protocol), Site: p.site}
	var cpu float64
	watchers, watching := errgroup.WithContext(ctx)
	watchers.Go(func() (err error) {
		time.Sleep(p.Warmup)
		if p.meanwhile != nil {
			p.meanwhile()
		}
		before, err := r.usage()
		end := time.Now().Add(p.Time)
		if err == nil && p.meanwhile == nil && !p.sparse {
			record.Lag, err = r.watchLag(watching, txlog.Group(p.group(nil)), end)
		}
		time.Sleep(time.Until(end))
		if err == nil {
			var after usage
			after, err = r.usage()
			cpu = after.services + after.clients - before.services - before.clients
			record.Memory = after.memory
		}
		return err
	})
	result, err := load.Run(ctx, p.Spec, p.transaction(clients))
	if err := errors.Join(err, watchers.Wait()); err != nil {
		return err
	}
	record.Result = result
	record.CPU = 1e6 * cpu / float64(max(result.Commits, 1))
	return record.Print()
}

// watchLag samples the sites until the end. It returns an upper bound on the
// longest time from an entry's decision to its being applied at every site.
func (r *rig) watchLag(ctx context.Context, group txlog.Group, end time.Time) (float64, error) {
	type sample struct {
		at      time.Time
		decided txlog.Position
	}
	var samples []sample
	var worst time.Duration
	for ; time.Until(end) > time.Second; time.Sleep(250 * time.Millisecond) {
		asked := time.Now()
		status, err := r.admin.Status(ctx)
		if err != nil {
			return 0, err
		}
		for _, g := range status.Groups {
			if g.Group != group {
				continue
			}
			applied := g.Decided
			for _, behind := range g.Behind {
				applied = min(applied, g.Decided-txlog.Position(behind))
			}
			samples = append(samples, sample{asked, g.Decided})
			// The slowest site lacks something decided after this sample.
			i := slices.IndexFunc(samples, func(s sample) bool { return s.decided > applied })
			if i >= 0 {
				worst = max(worst, time.Since(samples[max(i-1, 0)].at))
			}
		}
	}
	return worst.Seconds(), nil
}

// preloadBatch is how many rows one transaction loads.
const preloadBatch = 2000

// preload fills a group, with the protocol that will be measured on it.
func (r *rig) preload(ctx context.Context, group string, protocol txclient.Protocol, rows int) error {
	client, err := r.client(ctx, "C", protocol)
	if err != nil {
		return err
	}
	defer client.Close()
	var loaders errgroup.Group
	loaders.SetLimit(1)
	if protocol == txclient.Leader {
		loaders.SetLimit(4)
	}
	for first := 0; first < rows; first += preloadBatch {
		loaders.Go(func() error {
			c, value := load.NewClient(first, rows), new([load.ValueBytes]byte)
			return client.Update(ctx, group, func(tx *txclient.Tx) (err error) {
				for row := first; row < min(first+preloadBatch, rows) && err == nil; row++ {
					err = tx.Put(load.Key(row), attr, c.Value(value))
				}
				return err
			})
		})
	}
	if err := loaders.Wait(); err != nil {
		return err
	}
	return r.settle(ctx)
}
