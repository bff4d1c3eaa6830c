package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
	"github.com/paxoscp/paxoscp/txclient"
)

// saturating is the number of clients at which the leader reaches its peak.
const saturating = 2048

// crowd is how many separate clients make an overload. None of them then has
// enough loops to queue them itself, so all the load reaches the service.
const crowd = 20

// manyGroups is the number of groups that must fit in a service's memory.
const manyGroups = 10_000

// known lists what -only takes.
var known = strings.Fields(`idle latency fast-path paper peak overload contention collecting failures groups growth log rows
	across across-latency across-peak increments watch watch-delay watch-cost fairness fair-sites fair-long
	java java-latency java-peak java-single`)

func checkOnly() error {
	for name := range strings.SplitSeq(*only, ",") {
		if *only != "" && !slices.Contains(known, name) {
			return fmt.Errorf("there is no scenario %q; use some of %s", name, strings.Join(known, ", "))
		}
	}
	return nil
}

func wanted(scenarios ...string) bool {
	return *only == "" || slices.ContainsFunc(scenarios, func(s string) bool { return slices.Contains(strings.Split(*only, ","), s) })
}

// sustained is a rate on the group that holds so many rows.
func sustained(scenario string, clients, rows int) point {
	return point{
		scenario: scenario, site: "C", protocol: txclient.Leader, group: in(strconv.Itoa(rows)),
		Spec: load.Spec{Clients: clients, Rows: rows, Warmup: *duration / 12, Time: *duration},
	}
}

// brief is a measurement that needs few commits. Its warm-up gives the lead the
// time to move.
func brief(scenario, site string, protocol txclient.Protocol, clients int) point {
	p := sustained(scenario, clients, *rows)
	p.site = site
	p.protocol = protocol
	p.Warmup = 4 * time.Second
	p.Time = *duration / 10
	if protocol != txclient.Leader {
		// These need a group that has never had a leader, and its size does not matter.
		p.group = in("paper")
		p.Rows = *rows / 100
		p.Warmup = time.Second
	}
	return p
}

// onOneGroup runs the scenarios that share a preloaded group.
func onOneGroup(ctx context.Context, r *rig) error {
	hbase := len(r.stores) > 0
	// The peak comes first. It also warms up HBase, whose JVMs would otherwise
	// interpret the way of a commit while its latency is measured.
	points := []point{sustained("peak", saturating, *rows)}
	if !hbase {
		overload := sustained("overload", 10*saturating, *rows)
		overload.processes = crowd
		points = append(points, overload, sustained("contention", 16, 100))
	}
	for _, site := range []string{"V", "O", "C"} {
		points = append(points, brief("latency", site, txclient.Leader, 1))
		if !hbase {
			points = append(points, brief("fast-path", site, txclient.PaxosCP, 1))
		}
	}
	for _, protocol := range []txclient.Protocol{txclient.Paxos, txclient.PaxosCP} {
		points = append(points, brief("paper", "C", protocol, 4))
	}

	loaded := map[string]bool{}
	for _, p := range points {
		if !wanted(p.scenario) {
			continue
		}
		if group := p.group(nil); !loaded[group] {
			if err := r.preload(ctx, group, p.protocol, p.Rows); err != nil {
				return err
			}
			loaded[group] = true
		}
		if err := r.measure(ctx, p); err != nil {
			return err
		}
	}
	return nil
}

// failures kills the leader's site under clients beside it and under clients
// elsewhere, and then the leader's nearest peer.
func failures(ctx context.Context, r *rig) error {
	const few = 10_000
	if err := r.preload(ctx, strconv.Itoa(few), txclient.Leader, few); err != nil {
		return err
	}
	for _, f := range []struct {
		scenario, site, victim string
		warmup                 time.Duration
	}{
		// The short warm-up ends before the lead follows the clients to O.
		{"lose-leader", "O", "C", time.Second},
		{"lose-leader", "C", "C", 4 * time.Second},
		{"lose-peer", "C", "O", 4 * time.Second},
	} {
		p := sustained(f.scenario, 16, few)
		p.site = f.site
		p.Warmup = f.warmup
		p.Time = 5 * time.Second
		p.meanwhile = func() { r.kill(f.victim) }
		if err := r.measure(ctx, p); err != nil {
			return err
		}
		if err := r.serve(ctx, f.victim); err != nil {
			return err
		}
	}
	return nil
}

// groups has the clients commit to each of many groups in turn.
func groups(ctx context.Context, r *rig) error {
	const clients = 250
	var turns [clients]int
	p := sustained("groups", clients, 100)
	p.sparse = true
	p.Warmup = *duration / 4
	p.Time = *duration / 4
	p.group = func(c *load.Client) string {
		turns[c.Index]++
		return "g" + strconv.Itoa((turns[c.Index]*clients+c.Index)%manyGroups)
	}
	if err := r.measure(ctx, p); err != nil {
		return err
	}
	if slices.Min(turns[:]) < manyGroups/clients {
		return errors.New("not every group committed: give the benchmark more time")
	}
	return nil
}

// collecting measures the peak while collection keeps pace, as it does in any
// run that outlasts the history window.
func collecting(ctx context.Context, r *rig) error {
	p := sustained("collecting", saturating, *rows)
	if err := r.preload(ctx, p.group(nil), txclient.Leader, p.Rows); err != nil {
		return err
	}
	p.Warmup += r.config.History
	return r.measure(ctx, p)
}

// idle measures services that have formed a cluster and committed once.
func idle(ctx context.Context, r *rig) error {
	if err := r.preload(ctx, "one", txclient.Leader, 1); err != nil {
		return err
	}
	time.Sleep(3 * time.Second)
	used, err := r.usage()
	if err != nil {
		return err
	}
	return load.Record{Scenario: "idle", System: string(txclient.Leader), Memory: used.memory}.Print()
}
