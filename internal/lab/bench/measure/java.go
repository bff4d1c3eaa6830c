package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	// peakThreads run the paper's transaction at its peak, and manyThreads the single calls.
	peakThreads = 1024
	manyThreads = 256
	// javaAllowance is how many milliseconds longer than Go's a commit from Java may take.
	javaAllowance = 2
)

// wantedInJava is false without -only, since these scenarios need a JDK and Maven.
func wantedInJava(parts ...string) bool { return *only != "" && wanted(append(parts, "java")...) }

// jitWarmup is the load that a JVM gets before it is measured. Its compiler shares busy cores.
func jitWarmup() time.Duration { return min(*duration, 30*time.Second) }

// fromJava runs the Java scenarios in one JVM, whose home is C.
func fromJava(ctx context.Context, r *rig) error {
	j, err := startJVM(ctx, "hbase.client.connection.impl=io.paxoscp.hbase.PaxosConnection",
		fmt.Sprintf("paxoscp.endpoints=%s,%s,%s", r.apiAddress("C"), r.apiAddress("O"), r.apiAddress("V")))
	if err != nil {
		return err
	}
	defer j.close()
	for _, part := range []struct {
		name string
		run  func(context.Context, *jvm) error
	}{
		// The peak comes first, and so warms the JVM for the others.
		{"java-peak", r.javaPeak},
		{"java-latency", r.javaLatency},
		{"java-single", func(ctx context.Context, j *jvm) error { return singleCalls(ctx, j, r.javaSystem()) }},
	} {
		if !wantedInJava(part.name) {
			continue
		}
		if err := r.leadAtHome(ctx, j); err != nil {
			return err
		}
		if err := part.run(ctx, j); err != nil {
			return err
		}
	}
	return nil
}

// leadAtHome returns once all sites have caught up and C leads. A peak can make C's store sick
// for a moment, and the lead then needs writes from C to come back.
func (r *rig) leadAtHome(ctx context.Context, j *jvm) error {
	const tries = 10
	for try := 1; ; try++ {
		if err := r.settle(ctx); err != nil {
			return err
		}
		if err := r.checkLeader(ctx, "C", javaTable); err == nil || try == tries {
			return err
		}
		if _, err := j.running(putWork)(ctx, load.Spec{Clients: 1, Rows: *rows, Time: 4 * time.Second}); err != nil {
			return err
		}
	}
}

func (r *rig) javaSystem() string { return r.system(txclient.Leader) + ", Java" }

func (r *rig) javaPeak(ctx context.Context, j *jvm) error {
	spec := load.Spec{Clients: peakThreads, Rows: *rows, Warmup: jitWarmup(), Time: *duration}
	result, err := j.running(paperWork)(ctx, spec)
	if err != nil {
		return err
	}
	if err := (load.Record{Scenario: "java-peak", System: r.javaSystem(), Site: "C", Result: result}).Print(); err != nil {
		return err
	}
	if *records == "" {
		return nil
	}
	file, err := os.Open(*records)
	if err != nil {
		return err
	}
	defer file.Close()
	etcd, err := etcdPeak(file, spec)
	if err != nil || etcd == 0 {
		return err
	}
	return r.printTarget("java-peak", load.Target{
		Figure: rate("from Java", result.Rate), Beside: rate("etcd from Go", etcd),
		Goal: "no less", Met: result.Rate >= etcd,
	})
}

// etcdPeak returns etcd's best rate among the records with the spec's rows and time, or 0.
func etcdPeak(records io.Reader, spec load.Spec) (best float64, err error) {
	for in := json.NewDecoder(records); in.More(); {
		var r load.Record
		if err := in.Decode(&r); err != nil {
			return 0, fmt.Errorf("reading this run's records: %w", err)
		}
		if r.System == "etcd" && r.Scenario == "peak" && r.Rows == spec.Rows && r.Seconds == spec.Time.Seconds() {
			best = max(best, r.Rate)
		}
	}
	return best, nil
}

// javaLatency has one Go client and one Java thread take turns on the same rows.
func (r *rig) javaLatency(ctx context.Context, j *jvm) error {
	inJava := j.running(paperWork)
	if !wantedInJava("java-peak") {
		if _, err := inJava(ctx, load.Spec{Clients: manyThreads, Rows: *rows, Time: jitWarmup()}); err != nil {
			return err
		}
		if err := r.leadAtHome(ctx, j); err != nil {
			return err
		}
	}
	client, err := r.client(ctx, "C", txclient.Leader)
	if err != nil {
		return err
	}
	defer client.Close()
	inGo := running(point{group: in(javaTable), attr: javaAttr}.transaction([]*txclient.Client{client}))
	turns, err := inTurns(ctx, load.Spec{Clients: 1, Rows: *rows, Warmup: time.Second / 2, Time: *duration / 5}, leastTurns, inGo, inJava)
	if err != nil {
		return err
	}
	if err := r.checkLeader(ctx, "C", javaTable); err != nil {
		return err
	}
	fromGo, fromJava := turns.totals()
	if err := r.print("java-latency", "C", fromGo); err != nil {
		return err
	}
	if err := (load.Record{Scenario: "java-latency", System: r.javaSystem(), Site: "C", Result: fromJava}).Print(); err != nil {
		return err
	}
	return r.printTarget("java-latency", load.Target{
		Figure: millis("commit p50 from Java", fromJava.P50), Beside: millis("from Go", fromGo.P50),
		Goal: fmt.Sprintf("within %d ms", javaAllowance), Met: fromJava.P50 <= fromGo.P50+javaAllowance,
	})
}

// singleCalls measures Table.get and Table.put. Many threads come first, and warm the JVMs for one.
func singleCalls(ctx context.Context, j *jvm, system string) error {
	for _, work := range []javaWork{getWork, putWork} {
		for _, spec := range []load.Spec{
			{Clients: manyThreads, Rows: *rows, Warmup: jitWarmup() / 2, Time: *duration / 3},
			{Clients: 1, Rows: *rows, Warmup: time.Second, Time: *duration / 10},
		} {
			result, err := j.running(work)(ctx, spec)
			if err != nil {
				return err
			}
			if err := (load.Record{Scenario: "java-" + string(work), System: system, Site: "C", Result: result}).Print(); err != nil {
				return err
			}
		}
	}
	return nil
}

// onPlainHBase makes the single calls with HBase's own client, with no paxoscp and no delays.
func onPlainHBase(ctx context.Context, zookeeper string) error {
	host, port, err := net.SplitHostPort(zookeeper)
	if err != nil {
		return err
	}
	j, err := startJVM(ctx, "hbase.zookeeper.quorum="+host, "hbase.zookeeper.property.clientPort="+port)
	if err != nil {
		return err
	}
	defer j.close()
	return singleCalls(ctx, j, "plain HBase, Java")
}
