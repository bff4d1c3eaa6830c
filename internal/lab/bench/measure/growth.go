package main

import (
	"context"
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	// turns is how many parts each cluster's commits are made in.
	turns = 40
	// fewLoops meet few conflicts, even on the fewest rows.
	fewLoops = saturating / 8
)

// contender is one cluster whose cost of a commit is compared with the others'.
type contender struct {
	scenario string
	rows     int
	// earlier is how many commits it has had before the measurement.
	earlier int

	*rig
	// cpu is in seconds, and counts the clients' too.
	cpu float64
	// memory is the highest resident size of a service, in MB.
	memory float64
}

// growLog measures the cost of a commit on a log that is ten times as long,
// halfway through the measurement.
func growLog(ctx context.Context) error {
	return compare(ctx,
		&contender{scenario: "long-log", rows: *rows, earlier: 9 * measured() / 2},
		&contender{scenario: "short-log", rows: *rows})
}

// growRows measures it as the rows grow tenfold, twice. Rows that were loaded in
// order lie in level 0 until the first round of compaction rewrites them all. That
// is a cost of loading, so the measurement starts after it.
func growRows(ctx context.Context) error {
	var contenders []*contender
	for _, n := range []int{*rows * 10, *rows, *rows / 10} {
		contenders = append(contenders, &contender{scenario: "rows", rows: n, earlier: measured() / 2})
	}
	return compare(ctx, contenders...)
}

// measured is how many commits count. The default spans two or three rounds of
// compaction, which come in bursts.
func measured() int { return *rows }

// compare prints what a commit costs on each cluster. A shared machine's speed
// drifts by more than the differences sought, so the clusters all stay up and take
// short turns.
func compare(ctx context.Context, contenders ...*contender) error {
	for _, c := range contenders {
		var err error
		// The history outlasts the run, so a long log stays long.
		if c.rig, err = newRig(ctx, false, rigOptions{history: 24 * time.Hour}); err != nil {
			return err
		}
		defer c.close()
		if err := c.preload(ctx, "growth", txclient.Leader, c.rows); err != nil {
			return err
		}
		if err := c.commit(ctx, saturating, c.earlier); err != nil {
			return err
		}
	}
	// A cluster's compactions run on through the others' turns, and count. Those
	// that its loading has left to do are waited for, and do not.
	for _, c := range contenders {
		if err := c.awaitQuiet(); err != nil {
			return err
		}
	}
	for _, c := range contenders {
		used, err := c.usage()
		c.cpu = -used.services
		if err != nil {
			return err
		}
	}
	for range turns {
		for _, c := range contenders {
			if err := c.takeTurn(ctx, measured()/turns); err != nil {
				return err
			}
		}
	}
	for _, c := range contenders {
		if err := c.report(); err != nil {
			return err
		}
	}
	return nil
}

// awaitQuiet waits for a second in which the services hardly use the processor.
func (c *contender) awaitQuiet() error {
	const quiet = 0.05
	for before := math.Inf(-1); ; time.Sleep(time.Second) {
		used, err := c.usage()
		if err != nil || used.services-before < quiet {
			return err
		}
		before = used.services
	}
}

func (c *contender) takeTurn(ctx context.Context, commits int) error {
	before, err := c.usage()
	if err != nil {
		return err
	}
	if err := c.commit(ctx, fewLoops, commits); err != nil {
		return err
	}
	after, err := c.usage()
	c.cpu = c.cpu + after.clients - before.clients
	c.memory = max(c.memory, before.memory, after.memory)
	return err
}

func (c *contender) report() error {
	if err := c.awaitQuiet(); err != nil {
		return err
	}
	used, err := c.usage()
	if err != nil {
		return err
	}
	record := load.Record{Scenario: c.scenario, System: string(txclient.Leader), Site: "C", Memory: c.memory}
	record.Clients = fewLoops
	record.Rows = c.rows
	record.Commits = measured()
	record.CPU = 1e6 * (c.cpu + used.services) / float64(measured())
	return record.Print()
}

// commit runs the workload until it has made so many commits.
func (c *contender) commit(ctx context.Context, loops, commits int) error {
	client, err := c.client(ctx, "C", txclient.Leader)
	if err != nil {
		return err
	}
	defer client.Close()
	transaction := point{group: in("growth")}.transaction([]*txclient.Client{client})
	var begun atomic.Int64
	work, ctx := errgroup.WithContext(ctx)
	for i := range loops {
		work.Go(func() (err error) {
			for loop := load.NewClient(i, c.rows); err == nil && begun.Add(1) <= int64(commits); {
				err = transaction(ctx, loop)
			}
			return err
		})
	}
	return work.Wait()
}
