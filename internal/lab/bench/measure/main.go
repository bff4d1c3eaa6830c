// Command measure measures paxoscp for scripts/bench. It prints one JSON record per
// measurement, and needs Linux for the processes' CPU time and memory.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"runtime/pprof"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
)

var (
	program    = flag.String("paxoscp", "paxoscp", "the binary to run")
	dir        = flag.String("dir", "", "the folder for the sites' data")
	zookeepers = flag.String("hbase", "", "measure on the three HBase instances with these ZooKeeper addresses")
	rows       = flag.Int("rows", 1_000_000, "how many rows to load")
	duration   = flag.Duration("time", time.Minute, "how long a rate is sustained")
	only       = flag.String("only", "", "the scenarios to run, separated by commas")
	etcdRate   = flag.Float64("etcd-increments", 41, "the increments a second that etcd was measured at, to compare with")
	verify     = flag.Bool("verify", true, "verify the replicas afterwards")
	pprofPort  = flag.Int("pprof", 0, "serve the sites' profiles from this port on")
	profile    = flag.String("cpuprofile", "", "write the clients' CPU profile to this file")
)

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	if err := checkOnly(); err != nil {
		return err
	}
	if *profile != "" {
		f, err := os.Create(*profile)
		if err != nil {
			return err
		}
		defer f.Close()
		if err := pprof.StartCPUProfile(f); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	debug.SetGCPercent(load.GCPercent) // also for the loops that load.Run does not drive
	hbase := *zookeepers != ""
	for _, part := range []struct {
		wanted bool
		run    func(context.Context, *rig) error
		// history is the cluster's, or 0 for the default.
		history time.Duration
	}{
		{wanted("idle"), idle, 0},
		{wanted("latency", "fast-path", "paper", "peak", "overload", "contention"), onOneGroup, 0},
		{!hbase && wanted("collecting"), collecting, *duration / 4},
		{!hbase && wanted("failures"), failures, 0},
		{!hbase && wanted("groups"), groups, 0},
		{wanted("across", "across-latency", "across-peak"), across, 0},
		{wanted("increments"), increments, 0},
		{wanted("watch", "watch-delay"), watchDelay, 0},
		{wanted("watch", "watch-cost"), watchCost, 0},
		{wanted("fairness", "fair-sites", "fair-long"), fairness, 0},
	} {
		if !part.wanted {
			continue
		}
		if err := withRig(ctx, hbase, part.history, func(r *rig) error { return part.run(ctx, r) }); err != nil {
			return err
		}
	}
	if !hbase && wanted("growth", "log") {
		if err := growLog(ctx); err != nil {
			return err
		}
	}
	if !hbase && wanted("growth", "rows") {
		return growRows(ctx)
	}
	return nil
}
