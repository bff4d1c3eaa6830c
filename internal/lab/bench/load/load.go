// Package load is the benchmark's workload and the loop that measures it. The
// same code drives paxoscp and the etcd baseline.
//
// The loops are closed: each [Client] starts a transaction when its last has ended.
// The warm-up does not count, and any error but a conflict fails the measurement.
package load

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"time"
)

// The paper's transaction: ten operations, half of them reads. The size of a
// value is this benchmark's choice.
const (
	Reads      = 5
	Writes     = 5
	ValueBytes = 100
)

// GCPercent is for the process that runs the loops. Their heap is small, and
// collecting it often would take the services' cores.
const GCPercent = 400

// Key returns the key of a row.
func Key(row int) string { return "user" + strconv.Itoa(100_000_000 + row)[1:] }

// Client is one closed loop's source of keys and values.
type Client struct {
	// Index numbers the loops from 0.
	Index int
	rows  int
	dice  *rand.Rand
	bytes *rand.ChaCha8
	tally *tally
}

// NewClient returns a client that draws from so many rows.
func NewClient(index, rows int) *Client {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], rand.Uint64())
	source := rand.NewChaCha8(seed)
	return &Client{Index: index, rows: rows, dice: rand.New(source), bytes: source, tally: &tally{start: time.Now()}}
}

// Draw returns distinct keys, uniformly at random: those to read, then those to
// write.
func (c *Client) Draw() (reads, writes []string) {
	keys := make([]string, 0, Reads+Writes)
	for len(keys) < cap(keys) {
		if key := Key(c.Row()); !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys[:Reads], keys[Reads:]
}

// Row returns the number of a row, uniformly at random.
func (c *Client) Row() int { return c.dice.IntN(c.rows) }

// Value fills a buffer with bytes that do not compress.
func (c *Client) Value(buffer *[ValueBytes]byte) []byte {
	_, _ = c.bytes.Read(buffer[:]) // it cannot fail
	return buffer[:]
}

// Aborted records an attempt that met a conflict.
func (c *Client) Aborted() { c.tally.aborts = append(c.tally.aborts, time.Now()) }

// Committed records a commit that was asked for at a given time.
func (c *Client) Committed(asked time.Time) {
	now := time.Now()
	c.tally.commits = append(c.tally.commits, commit{now.Sub(c.tally.start), now.Sub(asked)})
}

// Transaction runs one transaction and records its attempts with the client.
type Transaction func(ctx context.Context, c *Client) error

// Spec is one measurement.
type Spec struct {
	Clients, Rows int
	// Warmup runs before the Time that counts.
	Warmup, Time time.Duration
}

// Result is what a [Spec] measured.
type Result struct {
	Clients, Rows   int
	Seconds         float64
	Commits, Aborts int
	// Rate is commits per second, and PerSecond the commits in each.
	Rate      float64
	PerSecond []int
	// P50 and P99 are of the commit alone, without the reads, in milliseconds.
	P50, P99 float64
	// Gap is the longest time without any commit, in milliseconds.
	Gap float64

	// took holds the time of each commit, for [Join].
	took []time.Duration
}

type commit struct{ at, took time.Duration }

type tally struct {
	start   time.Time
	commits []commit
	aborts  []time.Time
}

// Run measures closed loops of a transaction. Any error fails the measurement.
func Run(ctx context.Context, spec Spec, transaction Transaction) (Result, error) {
	results, err := Together(ctx, spec, transaction)
	if err != nil {
		return Result{}, err
	}
	return results[0], nil
}

// Together is [Run] for several transactions at once. Each has the spec's number of
// loops, and a result of its own.
func Together(ctx context.Context, spec Spec, transactions ...Transaction) ([]Result, error) {
	defer debug.SetGCPercent(debug.SetGCPercent(GCPercent))
	start := time.Now().Add(spec.Warmup)
	end := start.Add(spec.Time)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer time.AfterFunc(time.Until(end)+time.Minute, func() { cancel(fmt.Errorf("a transaction hangs")) }).Stop()

	tallies := make([]*tally, len(transactions)*spec.Clients)
	var loops sync.WaitGroup
	for i := range tallies {
		c, transaction := NewClient(i%spec.Clients, spec.Rows), transactions[i/spec.Clients]
		tallies[i] = c.tally
		c.tally.start = start
		loops.Go(func() {
			// Staggered, or all the loops would move in step.
			time.Sleep(rand.N(spec.Warmup/4 + 1))
			for time.Now().Before(end) && ctx.Err() == nil {
				if err := transaction(ctx, c); err != nil {
					cancel(err)
				}
			}
		})
	}
	loops.Wait()
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	var results []Result
	for own := range slices.Chunk(tallies, spec.Clients) {
		results = append(results, summarize(spec, own))
	}
	return results, nil
}

func summarize(spec Spec, tallies []*tally) Result {
	r := Result{Clients: spec.Clients, Rows: spec.Rows, Seconds: spec.Time.Seconds()}
	r.PerSecond = make([]int, (spec.Time+time.Second-1)/time.Second)
	counts := func(at time.Duration) bool { return 0 <= at && at < spec.Time }
	ends := []time.Duration{0, spec.Time}
	for _, t := range tallies {
		for _, c := range t.commits {
			if counts(c.at) {
				r.took = append(r.took, c.took)
				ends = append(ends, c.at)
				r.PerSecond[c.at/time.Second]++
			}
		}
		for _, at := range t.aborts {
			if counts(at.Sub(t.start)) {
				r.Aborts++
			}
		}
	}
	slices.Sort(ends)
	for i := range ends[1:] {
		r.Gap = max(r.Gap, milliseconds(ends[i+1]-ends[i]))
	}
	r.countCommits()
	return r
}

func (r *Result) countCommits() {
	r.Commits = len(r.took)
	r.Rate = float64(r.Commits) / r.Seconds
	r.P50, r.P99 = Percentiles(r.took)
}

// Join sums up the turns of a measurement that was made in several.
func Join(turns []Result) Result {
	r := Result{Clients: turns[0].Clients, Rows: turns[0].Rows}
	for _, turn := range turns {
		r.Seconds += turn.Seconds
		r.Aborts += turn.Aborts
		r.Gap = max(r.Gap, turn.Gap)
		r.took = append(r.took, turn.took...)
	}
	r.countCommits()
	return r
}

// Pool sums up results that [Together] measured. Its Gap is the longest of any one.
func Pool(results []Result) Result {
	r := Join(results)
	r.Clients *= len(results)
	r.Seconds = results[0].Seconds
	r.countCommits()
	return r
}

// Percentiles sorts the times, and returns two in milliseconds. Both are 0 without any.
func Percentiles(times []time.Duration) (p50, p99 float64) {
	if len(times) == 0 {
		return 0, 0
	}
	slices.Sort(times)
	return milliseconds(times[len(times)/2]), milliseconds(times[len(times)*99/100])
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
