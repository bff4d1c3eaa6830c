package main

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
)

const counter = "counter"

// increments has a loop at each site add 1 to one key. etcd has no increment, so each
// reads locally, and writes if the key is unchanged. One write can win in a round trip,
// and further loops would only lose.
func increments(ctx context.Context, m *members) error {
	if _, err := m.clients["C"].Put(ctx, counter, "0"); err != nil {
		return err
	}
	var acknowledged atomic.Int64
	var loops []load.Transaction
	for _, site := range sites {
		// A strict read, after which the site's local reads find the key.
		if _, _, err := readCounter(ctx, m.clients[site.Name]); err != nil {
			return err
		}
		loops = append(loops, increment(m.clients[site.Name], &acknowledged))
	}
	results, err := load.Together(ctx, load.Spec{Clients: 1, Rows: 1, Warmup: time.Second, Time: *duration}, loops...)
	if err != nil {
		return err
	}
	n, _, err := readCounter(ctx, m.clients["C"])
	if err != nil {
		return err
	}
	if n != acknowledged.Load() {
		return fmt.Errorf("the counter is %d after %d increments", n, acknowledged.Load())
	}
	for i, site := range sites {
		if err := (load.Record{Scenario: "increments", System: "etcd", Site: site.Name, Result: results[i]}).Print(); err != nil {
			return err
		}
	}
	return load.Record{Scenario: "increments", System: "etcd", Site: "VOC", Result: load.Pool(results)}.Print()
}

func increment(kv clientv3.KV, acknowledged *atomic.Int64) load.Transaction {
	return func(ctx context.Context, c *load.Client) error {
		n, revision, err := readCounter(ctx, kv, clientv3.WithSerializable())
		if err != nil {
			return err
		}
		asked := time.Now()
		reply, err := kv.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(counter), "=", revision)).
			Then(clientv3.OpPut(counter, strconv.FormatInt(n+1, 10))).Commit()
		switch {
		case err != nil:
			return err
		case reply.Succeeded:
			c.Committed(asked)
			acknowledged.Add(1)
		default:
			c.Aborted()
		}
		return nil
	}
}

func readCounter(ctx context.Context, kv clientv3.KV, options ...clientv3.OpOption) (n, revision int64, err error) {
	got, err := kv.Get(ctx, counter, options...)
	if err != nil {
		return 0, 0, err
	}
	if len(got.Kvs) != 1 {
		return 0, 0, fmt.Errorf("the key %s is missing", counter)
	}
	n, err = strconv.ParseInt(string(got.Kvs[0].Value), 10, 64)
	return n, got.Kvs[0].ModRevision, err
}
