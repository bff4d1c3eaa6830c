package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
	"github.com/paxoscp/paxoscp/txclient"
)

// adders is how many loops increment at each site.
const adders = 256

// increments has all sites add 1 to one key.
func increments(ctx context.Context, r *rig) error {
	const scenario, group = "increments", "counter"
	clients, err := r.atEachSite(ctx)
	if err != nil {
		return err
	}
	if err := r.newCounter(ctx, clients, group); err != nil {
		return err
	}
	var mu sync.Mutex
	var sums []int64
	var loops []load.Transaction
	for _, site := range regions {
		loops = append(loops, func(ctx context.Context, loop *load.Client) error {
			asked := time.Now()
			result, err := clients[site].Transact(ctx, group, func(tx *txclient.Tx) error { return tx.Add(counterKey, attr, 1) })
			if err != nil {
				return err
			}
			loop.Committed(asked)
			sum, _ := result.Sum(counterKey, attr) // a missing one is 0, and fails the check
			mu.Lock()
			defer mu.Unlock()
			sums = append(sums, sum)
			return nil
		})
	}
	results, err := load.Together(ctx, load.Spec{Clients: adders, Rows: 1, Warmup: time.Second, Time: *duration}, loops...)
	if err != nil {
		return err
	}
	slices.Sort(sums)
	for i, sum := range sums {
		if sum != int64(i+1) {
			return fmt.Errorf("the increments were not told each sum once: in order, number %d was told %d", i+1, sum)
		}
	}
	if err := checkCounter(ctx, clients["V"], group, int64(len(sums))); err != nil {
		return err
	}
	for i, site := range regions {
		if err := r.print(scenario, site, results[i]); err != nil {
			return err
		}
	}
	all := load.Pool(results)
	return errors.Join(r.print(scenario, "VOC", all), r.printTarget(scenario, load.Target{
		Figure: rate("all sites", all.Rate), Beside: rate("etcd, as -etcd-increments gives it", *etcdRate),
		Goal: fmt.Sprintf("%.0f times, want at least 50", all.Rate / *etcdRate), Met: all.Rate >= 50**etcdRate,
	}))
}

// longWork is how long a long transaction works between its reads and its commit. A
// small writer at C commits four times meanwhile.
const longWork = 100 * time.Millisecond

// rival is one loop that reads a counter in each of its groups, and writes it back one higher.
type rival struct {
	name, site string
	groups     []string
	work       time.Duration
}

// fairness lets rivals that would starve each other compete for one key, and for a
// key in each of two groups.
func fairness(ctx context.Context, r *rig) error {
	clients, err := r.atEachSite(ctx)
	if err != nil {
		return err
	}
	for _, scenario := range []string{"fair-sites", "fair-long"} {
		for n := 1; n <= 2 && wanted("fairness", scenario); n++ {
			name := fmt.Sprint(scenario, "/", n)
			groups := []string{name + "a", name + "b"}[:n]
			if err := r.compete(ctx, clients, name, groups, rivalsOf(scenario, groups)); err != nil {
				return err
			}
		}
	}
	return nil
}

func rivalsOf(scenario string, groups []string) (rivals []rival) {
	if scenario == "fair-sites" {
		for _, site := range regions {
			rivals = append(rivals, rival{name: "site " + site, site: site, groups: groups})
		}
		return rivals
	}
	for i := range groups {
		rivals = append(rivals, rival{name: fmt.Sprint("small writer ", i+1), site: "C", groups: groups[i : i+1]})
	}
	return append(rivals, rival{name: "long transaction", site: "C", groups: groups, work: longWork})
}

func (r *rig) compete(ctx context.Context, clients map[string]*txclient.Client, scenario string, groups []string, rivals []rival) error {
	acknowledged := map[string]*atomic.Int64{}
	for _, group := range groups {
		acknowledged[group] = new(atomic.Int64)
		if err := r.newCounter(ctx, clients, group); err != nil {
			return err
		}
	}
	var loops []load.Transaction
	for _, v := range rivals {
		loops = append(loops, func(ctx context.Context, loop *load.Client) error {
			if err := update(ctx, clients[v.site], loop, v.groups, v.body); err != nil {
				return err
			}
			for _, group := range v.groups {
				acknowledged[group].Add(1)
			}
			return nil
		})
	}
	results, err := load.Together(ctx, load.Spec{Clients: 1, Rows: len(groups), Warmup: time.Second, Time: *duration}, loops...)
	if err != nil {
		return err
	}
	for _, group := range groups {
		if err := checkCounter(ctx, clients["V"], group, acknowledged[group].Load()); err != nil {
			return err
		}
	}
	for i, v := range rivals {
		if err := errors.Join(r.print(scenario, v.site, results[i]), r.printTarget(scenario, load.Target{
			Figure: rate(v.name, results[i].Rate), Beside: millis("its longest gap", results[i].Gap),
			Goal: "want at least 1 a second", Met: results[i].Rate >= 1,
		})); err != nil {
			return err
		}
	}
	return nil
}

func (v rival) body(txs []*txclient.Tx) error {
	for _, tx := range txs {
		if err := modify(tx, counterKey, 1); err != nil {
			return err
		}
	}
	time.Sleep(v.work)
	return nil
}
