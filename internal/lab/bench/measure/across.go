package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
	"github.com/paxoscp/paxoscp/txclient"
)

// across compares a transfer between two groups with the same transfer inside one.
func across(ctx context.Context, r *rig) error {
	clients, err := r.atEachSite(ctx)
	if err != nil {
		return err
	}
	half := max(*rows/10, 1)
	inside, between := newAccounts(clients["C"], half, "one"), newAccounts(clients["C"], half, "payers", "payees")
	if err := errors.Join(inside.open(ctx), between.open(ctx), r.settle(ctx)); err != nil {
		return err
	}
	measure := func(scenario string, spec load.Spec) (comparison, error) {
		spec.Rows = 2 * half
		turns, err := inTurns(ctx, spec, leastTurns, running(inside.transfer), running(between.transfer))
		if err != nil {
			return turns, err
		}
		if err := errors.Join(inside.check(ctx), between.check(ctx)); err != nil {
			return turns, err
		}
		one, two := turns.totals()
		return turns, errors.Join(r.print(scenario+"/1", "C", one), r.print(scenario+"/2", "C", two))
	}

	if wanted("across", "across-latency") {
		turns, err := measure("across-latency", load.Spec{Clients: 1, Warmup: 200 * time.Millisecond, Time: *duration / 2})
		if err != nil {
			return err
		}
		one, two := turns.totals()
		if err := r.printTarget("across-latency", load.Target{
			Figure: millis("p50 between two groups", two.P50), Beside: millis("inside one", one.P50),
			Goal: fmt.Sprintf("%+.1f ms, want at most +5", two.P50-one.P50), Met: two.P50-one.P50 <= 5,
		}); err != nil {
			return err
		}
	}
	if !wanted("across", "across-peak") {
		return nil
	}
	turns, err := measure("across-peak", load.Spec{Clients: saturating, Warmup: time.Second, Time: *duration})
	if err != nil {
		return err
	}
	one, two := turns.totals()
	share, standardError := turns.share()
	return r.printTarget("across-peak", load.Target{
		Figure: rate("between two groups", two.Rate), Beside: rate("inside one", one.Rate),
		Goal: fmt.Sprintf("%.1f%% ± %.1f, want at least a third", share, standardError), Met: 3*two.Rate >= one.Rate,
	})
}

// accounts are rows that start at 0. A transfer moves 1 from one in the lower half to
// one in the upper. The halves are in one group, or in one each.
type accounts struct {
	client *txclient.Client
	groups []string
	half   int
	// balances follows the acknowledged transfers.
	balances []atomic.Int64
}

func newAccounts(client *txclient.Client, half int, groups ...string) *accounts {
	return &accounts{client: client, groups: groups, half: half, balances: make([]atomic.Int64, 2*half)}
}

// groupOf returns an index into the groups.
func (a *accounts) groupOf(account int) int { return account / a.half % len(a.groups) }

func (a *accounts) open(ctx context.Context) error {
	var loaders errgroup.Group
	loaders.SetLimit(4)
	for _, start := range []int{0, a.half} {
		for first := start; first < start+a.half; first += preloadBatch {
			loaders.Go(func() error {
				return a.client.Update(ctx, a.groups[a.groupOf(first)], func(tx *txclient.Tx) (err error) {
					for account := first; account < min(first+preloadBatch, start+a.half) && err == nil; account++ {
						err = putNumber(tx, load.Key(account), 0)
					}
					return err
				})
			})
		}
	}
	return loaders.Wait()
}

// transfer draws new accounts for each attempt, as the other scenarios draw new rows.
func (a *accounts) transfer(ctx context.Context, loop *load.Client) error {
	var from, to int
	err := update(ctx, a.client, loop, a.groups, func(txs []*txclient.Tx) error {
		from = loop.Row() % a.half
		to = loop.Row()%a.half + a.half
		if err := modify(txs[a.groupOf(from)], load.Key(from), -1); err != nil {
			return err
		}
		return modify(txs[a.groupOf(to)], load.Key(to), 1)
	})
	if err == nil {
		a.balances[from].Add(-1)
		a.balances[to].Add(1)
	}
	return err
}

// check compares every balance, in one read of all the groups, with what was acknowledged.
func (a *accounts) check(ctx context.Context) error {
	var stored []int64
	err := a.client.ViewAcross(ctx, func(txs *txclient.Across) error {
		stored = nil
		for _, group := range a.groups {
			for row, err := range txs.Group(group).Scan("", "", 0) {
				if err != nil {
					return err
				}
				balance, err := parseNumber(row.Attrs[attr])
				if err != nil {
					return err
				}
				stored = append(stored, balance)
			}
		}
		return nil
	}, txclient.InGroups(a.groups...))
	if err != nil {
		return err
	}
	if len(stored) != len(a.balances) {
		return fmt.Errorf("the groups %v hold %d accounts, want %d", a.groups, len(stored), len(a.balances))
	}
	for account, got := range stored {
		if want := a.balances[account].Load(); got != want {
			return fmt.Errorf("account %d in the groups %v holds %d, want %d", account, a.groups, got, want)
		}
	}
	return nil
}
