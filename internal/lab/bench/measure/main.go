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

	javaProgram = flag.String("java", "java", "the JVM to run")
	javaClasses = flag.String("java-classpath", "", "the classes of scripts/bench.d/java, the Java client and HBase's")
	javaLogging = flag.String("java-logging", "", "the settings of Log4j, which must keep it off standard output")
	plainHBase  = flag.String("plain-hbase", "", "measure only the Java single calls, on the HBase with this ZooKeeper address")
	records     = flag.String("records", "", "the file with this run's records so far, for etcd's peak")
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
	if *plainHBase != "" {
		return onPlainHBase(ctx, *plainHBase)
	}
	hbase := *zookeepers != ""
	for _, part := range []struct {
		wanted bool
		run    func(context.Context, *rig) error
		rigOptions
	}{
		{wanted("idle"), idle, rigOptions{}},
		{wanted("latency", "fast-path", "paper", "peak", "overload", "contention"), onOneGroup, rigOptions{}},
		{!hbase && wanted("collecting"), collecting, rigOptions{history: *duration / 4}},
		{!hbase && wanted("failures"), failures, rigOptions{}},
		{!hbase && wanted("groups"), groups, rigOptions{}},
		{wanted("across", "across-latency", "across-peak"), across, rigOptions{}},
		{wanted("increments"), increments, rigOptions{}},
		{wanted("watch", "watch-delay"), watchDelay, rigOptions{}},
		{wanted("watch", "watch-cost"), watchCost, rigOptions{}},
		{wanted("fairness", "fair-sites", "fair-long"), fairness, rigOptions{}},
		{wantedInJava("java-latency", "java-peak", "java-single"), fromJava, rigOptions{api: true}},
	} {
		if !part.wanted {
			continue
		}
		if err := withRig(ctx, hbase, part.rigOptions, func(r *rig) error { return part.run(ctx, r) }); err != nil {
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
