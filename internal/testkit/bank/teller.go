package bank

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/txclient"
)

// usualPause paces a teller, so that the bank takes a small part of one core.
const usualPause = 400 * time.Millisecond

// event is something that tellers count.
type event uint8

const (
	// Each attempt at a transfer ends in one of these.
	committed event = iota
	aborted
	unavailable
	unknown
	// Each unknown ends in one of these. It stays unsettled once it is too old to ask about.
	settledCommitted
	settledAborted
	unsettled

	audited
	auditedLocally
	events
)

// teller runs one transaction at a time in one group.
type teller struct {
	bank *Bank
	// name stands for the client, which another group's teller shares.
	name     string
	client   *txclient.Client
	protocol txclient.Protocol
	group    string

	attempts int
	counts   [events]atomic.Int64
}

func (t *teller) String() string { return fmt.Sprintf("teller %s of group %s", t.name, t.group) }

func (t *teller) count(e event) int { return int(t.counts[e].Load()) }

// style is how a transaction is run.
type style struct {
	readOnly, local bool
	// byHand asks for Begin and Commit, in place of Update or View.
	byHand bool
	// named are the groups that a transaction across groups announces.
	named []string
}

// work finishes its last transaction, and settles it, after the shift has ended.
func (t *teller) work(shift context.Context, d Dice) {
	timeout := t.bank.timeout
	for shift.Err() == nil {
		time.Sleep(d.UpTo(t.bank.Pause))
		ctx, cancel := context.WithTimeout(context.WithoutCancel(shift), Pick(d, timeout/4, timeout, 4*timeout))
		s := style{readOnly: d.IntN(4) == 0, local: d.IntN(3) == 0, byHand: d.IntN(3) == 0}
		if s.readOnly {
			t.audit(ctx, s)
		} else {
			t.transfer(ctx, s, NewDice(d.Uint64(), 0))
		}
		cancel()
	}
}

func (t *teller) audit(ctx context.Context, s style) {
	var total int
	_, _, err := t.transact(ctx, s, func(books *books) (err error) {
		total, err = books.total()
		return err
	})
	if err != nil {
		return
	}
	if t.checkTotal(total); s.local {
		t.counts[auditedLocally].Add(1)
	} else {
		t.counts[audited].Add(1)
	}
}

func (t *teller) transfer(ctx context.Context, s style, d Dice) {
	order, amount, runs := d.Perm(accounts), 1+d.IntN(deposit/2), int64(0)
	record, id, err := t.transact(ctx, s, func(books *books) error {
		runs++
		return books.transfer(account(order[0]), account(order[1]), tellerPrefix+t.name, amount)
	})
	t.counts[aborted].Add(max(0, runs-1))
	switch {
	case errors.Is(err, txclient.ErrUnknownOutcome):
		t.counts[unknown].Add(1)
		t.counts[t.settle(record, id, d)].Add(1)
		return
	case err == nil:
		t.counts[committed].Add(1)
	case errors.Is(err, txclient.ErrUnavailable):
		t.counts[unavailable].Add(1)
	default:
		t.counts[aborted].Add(1)
	}
	// The checker compares this second opinion with the first.
	if id != "" && d.IntN(20) == 0 {
		t.ask(record, id, d)
	}
}

// transact runs a transaction and records what the client was told.
func (t *teller) transact(ctx context.Context, s style, body func(*books) error) (*history.Tx, txclient.ID, error) {
	record, options := t.bank.history.Begin(t.name, t.group), []txclient.TxOption{}
	if s.local {
		record, options = record.Local(), append(options, txclient.LocalRead())
	}
	var result txclient.Result
	attempt := func(tx *txclient.Tx) error {
		record.Attempt()
		t.attempts++
		err := body(&books{tx: tx, record: record, tag: fmt.Sprint(t.name, "#", t.attempts)})
		result.Position = tx.Position()
		record.ReadAt(history.Position(result.Position))
		return err
	}
	var err error
	switch {
	case s.byHand:
		result, err = t.byHand(ctx, attempt, options)
	case s.readOnly:
		err = t.client.View(ctx, t.group, attempt, options...)
	default:
		result, err = t.client.Transact(ctx, t.group, attempt, options...)
	}
	record.SetID(string(result.ID))
	switch {
	case err == nil:
		record.Committed(history.Position(result.Position))
	case errors.Is(err, txclient.ErrUnknownOutcome):
		record.Unknown()
	case errors.Is(err, txclient.ErrConflict), errors.Is(err, txclient.ErrUnavailable), errors.Is(err, txclient.ErrTooOld):
		record.Aborted()
	default:
		t.bank.t.Errorf("%v got an error of no expected kind: %v", t, err)
	}
	return record, result.ID, err
}

func (t *teller) byHand(ctx context.Context, attempt func(*txclient.Tx) error, options []txclient.TxOption) (txclient.Result, error) {
	tx, err := t.client.Begin(ctx, t.group, options...)
	if err != nil {
		return txclient.Result{}, err
	}
	defer tx.Rollback()
	if err := attempt(tx); err != nil {
		return txclient.Result{}, err
	}
	return tx.Commit(ctx)
}

// settle asks until there is an answer, for longer than any fault lasts.
func (t *teller) settle(record *history.Tx, id txclient.ID, d Dice) event {
	for start := time.Now(); !t.bank.t.Failed(); {
		if e := t.ask(record, id, d); e != unknown {
			return e
		}
		if time.Since(start) > 5*time.Minute {
			t.bank.t.Errorf("%v gave up asking for the outcome of %s", t, id)
		}
	}
	return unsettled
}

// ask puts the question to any client, and records the answer.
func (t *teller) ask(record *history.Tx, id txclient.ID, d Dice) event {
	ctx, cancel := context.WithTimeout(context.Background(), 2*t.bank.timeout)
	defer cancel()
	result, err := Pick(d, t.bank.tellers...).client.Outcome(ctx, t.group, id)
	switch {
	case err == nil:
		record.Answer(history.Committed, history.Position(result.Position))
		return settledCommitted
	case errors.Is(err, txclient.ErrConflict):
		record.Answer(history.Aborted, 0)
		return settledAborted
	case !errors.Is(err, txclient.ErrUnknownOutcome):
		t.bank.t.Errorf("%v got an outcome of no expected kind for %s: %v", t, id, err)
	case errors.Is(err, txclient.ErrTooOld):
		return unsettled
	}
	return unknown
}
