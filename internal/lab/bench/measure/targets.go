package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
	"github.com/paxoscp/paxoscp/txclient"
)

// This file has what the scenarios share that compare two figures.

func (r *rig) print(scenario, site string, result load.Result) error {
	return load.Record{Scenario: scenario, System: r.system(txclient.Leader), Site: site, Result: result}.Print()
}

func (r *rig) printTarget(scenario string, t load.Target) error {
	return load.Record{Scenario: scenario, System: r.system(txclient.Leader), Target: &t}.Print()
}

func millis(what string, value float64) load.Figure {
	return load.Figure{What: what, Value: value, Unit: "ms"}
}

func rate(what string, value float64) load.Figure {
	return load.Figure{What: what, Value: value, Unit: "commits/s"}
}

// Numbers are stored as Tx.Add has them.

func parseNumber(value []byte) (int64, error) {
	if len(value) != 8 {
		return 0, fmt.Errorf("%q is no number of 8 bytes", value)
	}
	return int64(binary.BigEndian.Uint64(value)), nil
}

func getNumber(tx *txclient.Tx, key string) (int64, error) {
	value, err := tx.Get(key, attr)
	if err != nil {
		return 0, err
	}
	return parseNumber(value)
}

func putNumber(tx *txclient.Tx, key string, n int64) error {
	return tx.Put(key, attr, binary.BigEndian.AppendUint64(nil, uint64(n)))
}

// modify changes a number by a read and a write.
func modify(tx *txclient.Tx, key string, delta int64) error {
	n, err := getNumber(tx, key)
	if err != nil {
		return err
	}
	return putNumber(tx, key, n+delta)
}

// counterKey is the one key that the clients of a scenario compete for.
const counterKey = "counter"

// newCounter sets a group's counter to 0 from C, which thereby leads the group. It
// returns once every site has it.
func (r *rig) newCounter(ctx context.Context, clients map[string]*txclient.Client, group string) error {
	if err := clients["C"].Update(ctx, group, func(tx *txclient.Tx) error { return putNumber(tx, counterKey, 0) }); err != nil {
		return err
	}
	return r.settle(ctx)
}

func checkCounter(ctx context.Context, client *txclient.Client, group string, want int64) error {
	return client.View(ctx, group, func(tx *txclient.Tx) error {
		got, err := getNumber(tx, counterKey)
		if err == nil && got != want {
			err = fmt.Errorf("the counter of group %s is %d after %d commits", group, got, want)
		}
		return err
	})
}

// update commits a transaction on the groups, and records it with the loop. The body
// gets a Tx for each group. Only with several is it a transaction across groups.
func update(ctx context.Context, client *txclient.Client, loop *load.Client, groups []string, body func([]*txclient.Tx) error) (err error) {
	var asked time.Time
	attempt := func(txs ...*txclient.Tx) error {
		if !asked.IsZero() {
			loop.Aborted()
		}
		err := body(txs)
		asked = time.Now()
		return err
	}
	if len(groups) == 1 {
		err = client.Update(ctx, groups[0], func(tx *txclient.Tx) error { return attempt(tx) })
	} else {
		err = client.UpdateAcross(ctx, func(across *txclient.Across) error {
			txs := make([]*txclient.Tx, len(groups))
			for i, group := range groups {
				txs[i] = across.Group(group)
			}
			return attempt(txs...)
		})
	}
	if err == nil {
		loop.Committed(asked)
	}
	return err
}
