package bank

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/txclient"
)

// clerk does the work that needs level 2, one transaction at a time: transfers between
// branches, increments of the counters, and notes in a group that is dropped now and then.
type clerk struct {
	bank *Bank
	// name stands for the client, which tellers share.
	name     string
	client   *txclient.Client
	attempts int
}

func (k *clerk) String() string { return "clerk " + k.name }

// work finishes its last transaction, and settles it, after the shift has ended.
func (k *clerk) work(shift context.Context, d Dice) {
	timeout := k.bank.timeout
	jobs := []func(context.Context, Dice){
		k.transfer, k.transfer, k.transfer, k.transfer, k.auditBranches,
		k.increment, k.increment, k.increment, k.increment, k.auditCounters,
		k.useScratch, k.useScratch,
	}
	for shift.Err() == nil {
		// A transaction across groups takes several entries in each log.
		time.Sleep(d.UpTo(2 * k.bank.Pause))
		ctx, cancel := context.WithTimeout(context.WithoutCancel(shift), Pick(d, timeout/4, timeout, 4*timeout))
		Pick(d, jobs...)(ctx, NewDice(d.Uint64(), 0))
		cancel()
	}
}

// must fails the test on any error.
func (k *clerk) must(err error) {
	if err != nil {
		k.bank.t.Errorf("%v: %v", k, err)
	}
}

// tolerate fails the test on an error that no fault or rival explains.
func (k *clerk) tolerate(err error) {
	if !isAbort(err) {
		k.must(err)
	}
}

// isAbort reports whether err is one that promises that nothing was committed.
func isAbort(err error) bool {
	passing := errors.Is(err, txclient.ErrConflict) || errors.Is(err, txclient.ErrUnavailable) || errors.Is(err, txclient.ErrTooOld)
	return passing && !errors.Is(err, txclient.ErrUnknownOutcome)
}

// settle passes on what a commit returned. If that is an unknown outcome, it asks any
// client for longer than any fault lasts, or until the log is too short to tell.
func (k *clerk) settle(results map[string]txclient.Result, err error, d Dice) (map[string]txclient.Result, error) {
	doubt, ok := errors.AsType[*txclient.UnknownOutcomeError](err)
	if !ok {
		return results, err
	}
	k.bank.journal.note(unknownToClerk)
	ids := map[string]txclient.ID{doubt.Group: doubt.ID}
	groups := []string{doubt.Group}
	for _, group := range clerksGroups {
		if id := results[group].ID; id != "" {
			ids[group] = id
			groups = append(groups, group)
		}
	}
	for start := time.Now(); !k.bank.t.Failed(); {
		// Any part's id must give the same answer.
		group := Pick(d, groups...)
		ctx, cancel := context.WithTimeout(context.Background(), 2*k.bank.timeout)
		result, err := Pick(d, k.bank.clerks...).client.Outcome(ctx, group, ids[group])
		cancel()
		if !errors.Is(err, txclient.ErrUnknownOutcome) || errors.Is(err, txclient.ErrTooOld) {
			return map[string]txclient.Result{group: result}, err
		}
		if time.Since(start) > 5*time.Minute {
			k.must(fmt.Errorf("gave up asking for the outcome of %s: %w", ids[group], err))
		}
	}
	return nil, err
}

// shelf gives the books of each group that a transaction works in.
type shelf func(group string) *books

// transact runs a transaction on any groups, settles it, and records what the client
// was told. The error is an unknown outcome only if that is for good.
func (k *clerk) transact(ctx context.Context, s style, d Dice, body func(shelf) error) error {
	record := k.bank.history.Begin(k.name, "")
	attempt := func(txs *txclient.Across) error {
		record.Attempt()
		k.attempts++
		used := map[string]*txclient.Tx{}
		err := body(func(group string) *books {
			used[group] = txs.Group(group)
			return &books{tx: used[group], group: group, record: record, tag: fmt.Sprint(k, "#", k.attempts)}
		})
		for group, tx := range used {
			if s.readOnly {
				record.PlacedAt(group, history.Position(tx.Position()))
			}
		}
		return err
	}
	results, err := k.run(ctx, s, attempt)
	if errors.Is(err, txclient.ErrUnknownOutcome) {
		record.Unknown()
		results, err = k.settle(results, err, d)
		switch {
		case err == nil:
			record.Answer(history.Committed, 0)
		case isAbort(err):
			record.Answer(history.Aborted, 0)
		}
	} else if err == nil {
		record.Committed(0)
	} else if isAbort(err) {
		record.Aborted()
	}
	for group, result := range results {
		if err == nil && !s.readOnly {
			record.PlacedAt(group, history.Position(result.Position))
		}
	}
	if !errors.Is(err, txclient.ErrUnknownOutcome) {
		k.tolerate(err)
	}
	return err
}

func (k *clerk) run(ctx context.Context, s style, attempt func(*txclient.Across) error) (map[string]txclient.Result, error) {
	var options []txclient.TxOption
	if s.named != nil {
		options = append(options, txclient.InGroups(s.named...))
	}
	switch {
	case s.byHand:
		txs, err := k.client.BeginAcross(ctx, options...)
		if err != nil {
			return nil, err
		}
		defer txs.Rollback()
		if err := attempt(txs); err != nil {
			return nil, err
		}
		return txs.Commit(ctx)
	case s.readOnly:
		return nil, k.client.ViewAcross(ctx, attempt, options...)
	}
	return k.client.TransactAcross(ctx, attempt, options...)
}

// insist runs a transaction that has to commit, since nothing is broken.
func (k *clerk) insist(readOnly bool, body func(shelf) error) {
	ctx, cancel := context.WithTimeout(k.bank.t.Context(), time.Minute)
	defer cancel()
	if err := k.transact(ctx, style{readOnly: readOnly}, NewDice(0, 0), body); err != nil {
		k.bank.t.Fatalf("%v, with no fault at work: %v", k, err)
	}
}
