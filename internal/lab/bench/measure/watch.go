package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
	"github.com/paxoscp/paxoscp/txclient"
)

// watchDelay measures the time from a commit's acknowledgement to its event, with a
// writer and a watcher of one key at each site. None of the writers sends enough of the
// commits to draw the lead away from C.
func watchDelay(ctx context.Context, r *rig) error {
	const scenario, group = "watch-delay", "watched"
	writers, err := r.atEachSite(ctx)
	if err != nil {
		return err
	}
	readers, err := r.atEachSite(ctx)
	if err != nil {
		return err
	}
	if err := r.newCounter(ctx, writers, group); err != nil {
		return err
	}
	all, err := newWatchers(ctx, readers["C"], group)
	if err != nil {
		return err
	}
	defer all.stop()

	spec := load.Spec{Clients: 1, Rows: 1, Warmup: time.Second, Time: *duration}
	acknowledged, loops := make([][]time.Time, len(regions)), make([]load.Transaction, len(regions))
	for i, site := range regions {
		all.add(readers[site], site)
		loops[i] = func(ctx context.Context, loop *load.Client) error {
			err := update(ctx, writers[site], loop, []string{group}, func(txs []*txclient.Tx) error {
				return putNumber(txs[0], site, int64(len(acknowledged[i])))
			})
			acknowledged[i] = append(acknowledged[i], time.Now())
			return err
		}
	}
	counted := time.Now().Add(spec.Warmup)
	results, err := load.Together(ctx, spec, loops...)
	if err := errors.Join(err, r.checkLeader(ctx, "C", group)); err != nil {
		return err
	}
	for i, site := range regions {
		seen, err := all.list[i].await(len(acknowledged[i]))
		if err != nil {
			return err
		}
		var delays []time.Duration
		for n, at := range acknowledged[i] {
			if at.After(counted) {
				delays = append(delays, seen[n].Sub(at))
			}
		}
		p50, p99 := load.Percentiles(delays)
		what := fmt.Sprintf("at %s with the lead at C, p50 from acknowledgement to event", site)
		if err := errors.Join(r.print(scenario, site, results[i]), r.printTarget(scenario, load.Target{
			Figure: millis(what, p50), Beside: millis("p99", p99), Goal: "want a p50 of at most 5 ms", Met: len(delays) > 0 && p50 <= 5,
		})); err != nil {
			return err
		}
	}
	return nil
}

// bystanders is how many watchers must cost the writers little.
const bystanders = 1000

// watchedTurn outlasts a poll. Turns are otherwise short and many, since compactions move
// the peak by far more than the watchers may.
const watchedTurn = 2 * time.Second

// watchCost compares the peak of the paper's workload with and without watchers of
// other keys of its group, a third of them at each site.
func watchCost(ctx context.Context, r *rig) error {
	const scenario = "watch-cost"
	p := sustained(scenario, saturating, *rows)
	p.Warmup = time.Second
	group := p.group(nil)
	if err := r.preload(ctx, group, txclient.Leader, p.Rows); err != nil {
		return err
	}
	writers, err := r.atEachSite(ctx)
	if err != nil {
		return err
	}
	readers, err := r.atEachSite(ctx)
	if err != nil {
		return err
	}
	unwatched := running(p.transaction([]*txclient.Client{writers["C"]}))
	watched := func(ctx context.Context, spec load.Spec) (load.Result, error) {
		all, err := newWatchers(ctx, writers["C"], group)
		if err != nil {
			return load.Result{}, err
		}
		defer all.stop()
		for i := range bystanders {
			all.add(readers[regions[i%len(regions)]], fmt.Sprint("watched", i))
		}
		// The two marks show that each watcher was there throughout, and saw nothing else.
		if err := all.mark(writers["C"], 0); err != nil {
			return load.Result{}, err
		}
		result, err := unwatched(ctx, spec)
		if err != nil {
			return load.Result{}, err
		}
		return result, all.mark(writers["C"], 1)
	}
	turns, err := inTurns(ctx, p.Spec, max(int(p.Time/watchedTurn), leastTurns), unwatched, watched)
	if err != nil {
		return err
	}
	without, with := turns.totals()
	share, standardError := turns.share()
	loss := 100 - share
	return errors.Join(r.print(scenario+"/0", "C", without), r.print(fmt.Sprint(scenario, "/", bystanders), "C", with), r.printTarget(scenario, load.Target{
		Figure: rate(fmt.Sprint("with ", bystanders, " watchers"), with.Rate), Beside: rate("without", without.Rate),
		Goal: fmt.Sprintf("a loss of %.1f%% ± %.1f, want under 10", loss, standardError), Met: loss < 10,
	}))
}

// watchers follow keys of one group, from the moment that the set was made.
type watchers struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	group   string
	from    txclient.Cursor
	list    []*watcher
}

func newWatchers(ctx context.Context, client *txclient.Client, group string) (*watchers, error) {
	from, err := client.Cursor(ctx, group)
	if err != nil {
		return nil, err
	}
	all := &watchers{group: group, from: from}
	all.ctx, all.cancel = context.WithCancel(ctx)
	return all, nil
}

func (all *watchers) stop() {
	all.cancel()
	all.running.Wait()
}

func (all *watchers) add(client *txclient.Client, key string) {
	w := &watcher{key: key}
	all.list = append(all.list, w)
	all.running.Go(func() {
		for event, err := range client.Watch(all.ctx, all.group, key, key+"\x00", txclient.After(all.from)) {
			if !w.take(event, err) {
				return
			}
		}
	})
}

// mark writes the next number to every watched key, and returns once all have seen it.
func (all *watchers) mark(client *txclient.Client, n int) error {
	err := client.Update(all.ctx, all.group, func(tx *txclient.Tx) (err error) {
		for _, w := range all.list {
			err = errors.Join(err, putNumber(tx, w.key, int64(n)))
		}
		return err
	})
	for i := 0; i < len(all.list) && err == nil; i++ {
		_, err = all.list[i].await(n + 1)
	}
	return err
}

// watcher follows one key, which must take the values 0, 1, 2 and so on.
type watcher struct {
	key string

	mu sync.Mutex
	// seen holds the time at which each value came.
	seen []time.Time
	err  error
}

// take reports whether the watch is to go on.
func (w *watcher) take(event txclient.Event, err error) bool {
	now := time.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil && !w.isNext(event) {
		err = fmt.Errorf("event number %d is %+v", len(w.seen), event)
	}
	if err != nil {
		w.err = fmt.Errorf("the watcher of %s: %w", w.key, err)
		return false
	}
	w.seen = append(w.seen, now)
	return true
}

func (w *watcher) isNext(event txclient.Event) bool {
	if len(event.Writes) != 1 || event.Writes[0].Key != w.key {
		return false
	}
	n, err := parseNumber(event.Writes[0].Value)
	return err == nil && n == int64(len(w.seen))
}

// await returns the times of the events, once there are so many.
func (w *watcher) await(events int) ([]time.Time, error) {
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		w.mu.Lock()
		seen, err := w.seen, w.err
		w.mu.Unlock()
		switch {
		case err != nil || len(seen) == events:
			return seen, err
		case time.Now().After(deadline):
			return nil, fmt.Errorf("the watcher of %s saw %d events, want %d", w.key, len(seen), events)
		}
	}
}
