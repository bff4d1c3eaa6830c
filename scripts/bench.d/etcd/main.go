// Command etcd is the benchmark's baseline: three embedded etcd members behind
// the paper's VOC delays. It is a module of its own, so that paxoscp does not
// depend on etcd.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
)

var (
	dir      = flag.String("dir", "", "the folder for etcd's data")
	rows     = flag.Int("rows", 1_000_000, "how many rows to load")
	duration = flag.Duration("time", time.Minute, "how long a rate is sustained")
	only     = flag.String("only", "", "the scenarios to run, separated by commas")
)

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "etcd baseline:", err)
		os.Exit(1)
	}
}

func wanted(scenario string) bool {
	named := strings.Split(*only, ",")
	// The peak from Java is judged by this one.
	if slices.Contains(named, "java") || slices.Contains(named, "java-peak") {
		named = append(named, "peak")
	}
	return *only == "" || slices.Contains(named, scenario)
}

func run(ctx context.Context) error {
	type point struct {
		scenario, site string
		load.Spec
	}
	short := load.Spec{Clients: 1, Rows: *rows, Warmup: time.Second, Time: *duration / 6}
	long := func(clients, rows int) load.Spec {
		return load.Spec{Clients: clients, Rows: rows, Warmup: *duration / 12, Time: *duration}
	}
	points := slices.DeleteFunc([]point{
		{"latency", "C", short}, {"latency", "O", short}, {"latency", "V", short},
		{"contention", "C", long(16, 100)},
		{"peak", "C", long(256, *rows)}, {"peak", "C", long(1024, *rows)},
	}, func(p point) bool { return !wanted(p.scenario) })
	if len(points) == 0 && !wanted("increments") {
		return nil
	}

	members, err := startMembers(ctx, *dir)
	if err != nil {
		return err
	}
	defer members.close()
	if err := members.lead(ctx, "C"); err != nil {
		return err
	}
	if wanted("increments") {
		if err := increments(ctx, members); err != nil || len(points) == 0 {
			return err
		}
	}
	if err := preload(ctx, members.clients["C"]); err != nil {
		return err
	}
	for _, p := range points {
		// etcd's best case: its leader is wherever the clients are.
		if err := members.lead(ctx, p.site); err != nil {
			return err
		}
		result, err := load.Run(ctx, p.Spec, transaction(members.clients[p.site]))
		if err != nil {
			return err
		}
		if err := (load.Record{Scenario: p.scenario, System: "etcd", Site: p.site, Result: result}).Print(); err != nil {
			return err
		}
	}
	return nil
}

// preloadBatch is how many rows one request loads.
const preloadBatch = 1000

func preload(ctx context.Context, kv clientv3.KV) error {
	loaders, ctx := errgroup.WithContext(ctx)
	loaders.SetLimit(4)
	for first := 0; first < *rows; first += preloadBatch {
		loaders.Go(func() error {
			c, value := load.NewClient(first, *rows), new([load.ValueBytes]byte)
			var puts []clientv3.Op
			for row := first; row < min(first+preloadBatch, *rows); row++ {
				puts = append(puts, clientv3.OpPut(load.Key(row), string(c.Value(value))))
			}
			_, err := kv.Txn(ctx).Then(puts...).Commit()
			return err
		})
	}
	return loaders.Wait()
}

// transaction reads from the local member at one revision, and commits with one
// Txn that compares the revisions of what it read.
func transaction(kv clientv3.KV) load.Transaction {
	return func(ctx context.Context, c *load.Client) error {
		reads, writes := c.Draw()
		var unchanged []clientv3.Cmp
		var revision int64
		for _, key := range reads {
			got, err := kv.Get(ctx, key, clientv3.WithSerializable(), clientv3.WithRev(revision))
			if err != nil {
				return err
			}
			if len(got.Kvs) != 1 {
				return fmt.Errorf("row %s is missing", key)
			}
			if revision == 0 {
				revision = got.Header.Revision
			}
			unchanged = append(unchanged, clientv3.Compare(clientv3.ModRevision(key), "=", got.Kvs[0].ModRevision))
		}
		var puts []clientv3.Op
		var value [load.ValueBytes]byte
		for _, key := range writes {
			puts = append(puts, clientv3.OpPut(key, string(c.Value(&value))))
		}
		asked := time.Now()
		reply, err := kv.Txn(ctx).If(unchanged...).Then(puts...).Commit()
		switch {
		case err != nil:
			return err
		case reply.Succeeded:
			c.Committed(asked)
		default:
			c.Aborted()
		}
		return nil
	}
}
