package javatest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/history"
)

// Tellers.java has these too.
const (
	accountsPerTable = 12
	openingBalance   = 1000
	attr             = "f:v"
	counterKey       = "counter"
)

// tables are the groups. The first has the counter.
var tables = []string{"east", "west"}

type job string

const (
	lambda    job = "LAMBDA"
	explicit  job = "EXPLICIT"
	audit     job = "AUDIT"
	increment job = "INCREMENT"
)

type outcome string

// A journal may have these outcomes and no others.
const (
	committed outcome = "COMMITTED"
	aborted   outcome = "ABORTED"
)

type stepKind string

const (
	get stepKind = "get"
	put stepKind = "put"
	add stepKind = "add"
	// sum is a reading of the counter. Like an add, it has a decimal value.
	sum stepKind = "sum"
)

// step is an operation. An account's value is BALANCE#SERIAL.
type step struct {
	Kind              stepKind
	Table, Key, Value string
}

// number returns the balance, the sum or what was added.
func (s step) number(t *testing.T) int64 {
	t.Helper()
	text, _, _ := strings.Cut(s.Value, "#")
	return must(strconv.ParseInt(text, 10, 64))(t)
}

func (s step) op(t *testing.T) history.Op {
	switch s.Kind {
	case get:
		return history.Get(s.Key, attr, s.Value)
	case put:
		return history.Put(s.Key, attr, s.Value)
	case add:
		return history.Add(s.Key, attr, s.number(t))
	case sum:
		return history.Get(s.Key, attr, history.Integer(s.number(t)))
	}
	t.Fatalf("the journal has the step %+v", s)
	return history.Op{}
}

// attempt is one run of a transaction. Its times are from the JVM's clock.
type attempt struct {
	Teller       string
	Job          job
	Call, Return time.Duration
	Outcome      outcome
	Steps        []step
}

type journal []attempt

// end returns a time after every attempt.
func (j journal) end() (last time.Duration) {
	for _, a := range j {
		last = max(last, a.Return)
	}
	return last + 1
}

// checkHistory also fails for a call that failed or ended unknown.
func (j journal) checkHistory(t *testing.T) {
	txns := make([]history.Txn, len(j))
	for i, a := range j {
		txn := history.Txn{ID: fmt.Sprint("line ", i+1), Client: a.Teller, Group: tables[0], Call: a.Call, Return: a.Return}
		switch a.Outcome {
		case committed:
			txn.Outcome = history.Committed
		case aborted:
			txn.Outcome = history.Aborted
		default:
			t.Errorf("a call did not end well, though a majority was up: %+v", a)
		}
		for _, s := range a.Steps {
			txn.Ops = append(txn.Ops, s.op(t).In(s.Table))
		}
		txns[i] = txn
	}
	if err := history.Check(txns).Err(); err != nil {
		t.Error(err)
	}
}

// checkMoney checks that each audit saw every account, and all the money.
func (j journal) checkMoney(t *testing.T) {
	wantAccounts := len(tables) * accountsPerTable
	for _, a := range j {
		if a.Job != audit || a.Outcome != committed {
			continue
		}
		accounts, money := map[[2]string]bool{}, int64(0)
		for _, s := range a.Steps {
			if s.Kind == get {
				accounts[[2]string{s.Table, s.Key}] = true
				money += s.number(t)
			}
		}
		if len(accounts) != wantAccounts || money != int64(wantAccounts*openingBalance) {
			t.Errorf("an audit found %d in %d accounts, want %d in %d: %+v", money, len(accounts), wantAccounts*openingBalance, wantAccounts, a)
			return
		}
	}
}

// checkCounter checks that the increments returned 1, 2 and so on up to the final count.
func (j journal) checkCounter(t *testing.T, final int64) {
	var sums []int64
	for _, a := range j {
		if a.Job == increment && a.Outcome == committed {
			sums = append(sums, a.Steps[len(a.Steps)-1].number(t))
		}
	}
	if final != int64(len(sums)) {
		t.Errorf("the counter is %d after %d acknowledged increments", final, len(sums))
	}
	slices.Sort(sums)
	for i, got := range sums {
		if got != int64(i+1) {
			t.Errorf("in order, sum number %d is %d: one was returned twice or never", i+1, got)
			return
		}
	}
}

// checkCoverage logs what the run did, and fails one that did not reach what it is meant to test.
func (j journal) checkCoverage(t *testing.T) {
	type kind struct {
		job     job
		across  bool
		outcome outcome
	}
	counts := map[kind]int{}
	var longest time.Duration
	for _, a := range j {
		across := slices.ContainsFunc(a.Steps, func(s step) bool { return s.Table != a.Steps[0].Table })
		counts[kind{a.Job, across && a.Outcome == committed, a.Outcome}]++
		longest = max(longest, a.Return-a.Call)
	}
	t.Logf("%d attempts; the longest call took %v", len(j), longest.Round(time.Millisecond))
	for _, want := range []struct {
		kind
		words string
	}{
		{kind{lambda, false, committed}, "transfers by lambda within a table"},
		{kind{lambda, true, committed}, "transfers by lambda across tables"},
		{kind{lambda, false, aborted}, "reruns of a transfer's lambda"},
		{kind{explicit, false, committed}, "explicit transfers within a table"},
		{kind{explicit, true, committed}, "explicit transfers across tables"},
		{kind{explicit, false, aborted}, "explicit transfers that aborted"},
		{kind{audit, true, committed}, "audits"},
		{kind{increment, false, committed}, "increments"},
	} {
		t.Logf("%6d %s", counts[want.kind], want.words)
		if counts[want.kind] == 0 {
			t.Errorf("the run had no %s", want.words)
		}
	}
}
