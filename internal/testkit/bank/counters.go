package bank

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"sync"

	"github.com/paxoscp/paxoscp/txclient"
)

// Two counters change by increments alone. Each increment also writes a receipt, beside
// the counter or in another group. A receipt settles even an outcome that the log is too
// short to tell, so at the end each counter must be exactly the sum of its receipts.
const (
	countersGroup = "counters"
	receiptsGroup = "receipts"

	// visits only rises, by 1. stock also falls, but never below 0.
	visits = "visits"
	stock  = "stock"

	receiptPrefix = "receipt/"
)

// increment is one transaction on a counter.
type increment struct {
	counter string
	delta   int64
	// receipt is a key that no other increment writes, in the group kept.
	receipt, kept string
}

// counters is what the clerks have been told of their increments.
type counters struct {
	mu sync.Mutex
	// fates holds committed, aborted or unknown for each increment that has begun.
	fates map[increment]event
	// acknowledged and possible bound the visits.
	acknowledged, possible int64
	// sums holds the number that each visit was told.
	sums map[int64]bool
}

func newCounters() *counters { return &counters{fates: map[increment]event{}, sums: map[int64]bool{}} }

// begin draws an increment. Withdrawals outweigh deposits, so the stock stays near its bound.
func (c *counters) begin(d Dice) increment {
	c.mu.Lock()
	defer c.mu.Unlock()
	in := increment{
		counter: Pick(d, visits, stock), delta: 1,
		receipt: fmt.Sprint(receiptPrefix, len(c.fates)), kept: Pick(d, countersGroup, receiptsGroup),
	}
	if in.counter == stock {
		in.delta = Pick[int64](d, 3, 4, -1, -2, -5, -9)
	} else {
		c.possible++
	}
	c.fates[in] = unknown
	return in
}

func (c *counters) end(in increment, fate event) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fates[in] = fate
	switch {
	case in.counter != visits:
	case fate == committed:
		c.acknowledged++
	case fate == aborted:
		c.possible--
	}
}

func (c *counters) bounds() (acknowledged, possible int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.acknowledged, c.possible
}

// checkSum judges the sum that a committed increment was told.
func (c *counters) checkSum(in increment, result txclient.Result) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	sum, ok := result.Sum(in.counter, attr)
	switch {
	case !ok:
		return fmt.Errorf("%+v was told no sum", in)
	case sum < max(in.delta, 0):
		return fmt.Errorf("%+v was told the sum %d", in, sum)
	case in.counter == visits && c.sums[sum]:
		return fmt.Errorf("two visits were told the sum %d", sum)
	case in.counter == visits:
		c.sums[sum] = true
	}
	return nil
}

// checkEnd compares the counters and the receipts with what the clerks were told.
func (c *counters) checkEnd(values map[string]int64, receipts map[string]bool) (problems []error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	want := map[string]int64{}
	for in, fate := range c.fates {
		if receipts[in.receipt] {
			want[in.counter] += in.delta
		}
		if fate != unknown && receipts[in.receipt] != (fate == committed) {
			problems = append(problems, fmt.Errorf("%+v: told that it committed: %v; has a receipt: %v", in, fate == committed, receipts[in.receipt]))
		}
	}
	for _, counter := range []string{visits, stock} {
		if values[counter] != want[counter] {
			problems = append(problems, fmt.Errorf("the counter %s is %d, and its receipts add up to %d", counter, values[counter], want[counter]))
		}
	}
	return append(problems, checkCounters(values, c.acknowledged, c.possible))
}

func checkCounters(values map[string]int64, acknowledged, possible int64) error {
	if values[stock] < 0 || values[visits] < acknowledged || values[visits] > possible {
		return fmt.Errorf("the counters are %v; want no stock below 0, and %d to %d visits", values, acknowledged, possible)
	}
	return nil
}

func (in increment) apply(counter, kept *txclient.Tx) error {
	if err := kept.Put(in.receipt, attr, strconv.AppendInt(nil, in.delta, 10)); err != nil {
		return err
	}
	if in.delta < 0 {
		return counter.AddAtLeast(in.counter, attr, in.delta, 0)
	}
	return counter.Add(in.counter, attr, in.delta)
}

func (k *clerk) increment(ctx context.Context, d Dice) {
	c, journal := k.bank.counters, &k.bank.journal
	in := c.begin(d)
	results, err := k.client.TransactAcross(ctx, func(txs *txclient.Across) error {
		return in.apply(txs.Group(countersGroup), txs.Group(in.kept))
	})
	results, err = k.settle(results, err, d)
	switch {
	case errors.Is(err, txclient.ErrUnknownOutcome):
		journal.note(unsettledIncrement)
	case errors.Is(err, txclient.ErrRefused) && in.delta < 0:
		c.end(in, aborted)
		journal.note(refusedWithdrawal)
	case err != nil:
		c.end(in, aborted)
		k.tolerate(err)
	case in.kept == countersGroup:
		c.end(in, committed)
		journal.note(incrementWithin)
		k.must(c.checkSum(in, results[countersGroup]))
	default:
		c.end(in, committed)
		journal.note(incrementAcross)
	}
	if err == nil && in.delta < 0 {
		journal.note(withdrawal)
	}
}

func (k *clerk) auditCounters(ctx context.Context, _ Dice) {
	var values map[string]int64
	acknowledged, _ := k.bank.counters.bounds()
	err := k.client.View(ctx, countersGroup, func(tx *txclient.Tx) (err error) {
		values, err = readCounters(tx)
		return err
	})
	if k.tolerate(err); err == nil {
		_, possible := k.bank.counters.bounds()
		k.must(checkCounters(values, acknowledged, possible))
		k.bank.journal.note(auditOfCounters)
	}
}

// checkCounters is for the end, when no increment is under way.
func (k *clerk) checkCounters(ctx context.Context) {
	var values map[string]int64
	var receipts map[string]bool
	err := k.client.ViewAcross(ctx, func(txs *txclient.Across) (err error) {
		receipts = map[string]bool{}
		for _, group := range []string{countersGroup, receiptsGroup} {
			for row, err := range txs.Group(group).Scan(receiptPrefix, receiptPrefix+"~", 0) {
				if err != nil {
					return err
				}
				receipts[row.Key] = true
			}
		}
		values, err = readCounters(txs.Group(countersGroup))
		return err
	})
	if k.must(err); err == nil {
		k.must(errors.Join(k.bank.counters.checkEnd(values, receipts)...))
	}
}

func readCounters(tx *txclient.Tx) (map[string]int64, error) {
	values := map[string]int64{}
	for _, counter := range []string{visits, stock} {
		value, err := tx.Get(counter, attr)
		if err != nil && !errors.Is(err, txclient.ErrNotFound) {
			return nil, err
		}
		if values[counter], err = counterValue(value); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// counterValue takes an absent cell for 0.
func counterValue(value []byte) (int64, error) {
	switch len(value) {
	case 0:
		return 0, nil
	case 8:
		return int64(binary.BigEndian.Uint64(value)), nil
	}
	return 0, fmt.Errorf("a counter holds %q", value)
}
