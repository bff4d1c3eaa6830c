package history

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// txn is a committed transaction with a client of its own.
func txn(id string, call, ret time.Duration, ops ...Op) Txn {
	return Txn{ID: id, Client: id, Group: "g", Call: call, Return: ret, Outcome: Committed, Ops: ops}
}

func (t Txn) ended(outcome Outcome, answers ...Answer) Txn {
	t.Outcome, t.Answers = outcome, answers
	return t
}

func (t Txn) local(client string) Txn {
	t.Client, t.LocalReads = client, true
	return t
}

func (t Txn) at(p Position) Txn {
	t.CommitPosition = p
	return t
}

func (t Txn) in(group string) Txn {
	t.Group = group
	return t
}

func put(key, value string) Op  { return Put(key, "v", value) }
func get(key, value string) Op  { return Get(key, "v", value) }
func none(key string) Op        { return GetAbsent(key, "v") }
func row(key, value string) Row { return Row{key, map[string]string{"v": value}} }

var (
	setup   = txn("setup", 0, 1, put("x", "0"), put("y", "0"))
	setX    = txn("a", 2, 3, put("x", "1"))
	maybeX  = setX.ended(Unknown)
	yesAt6  = Answer{At: 6, Outcome: Committed}
	noAt6   = Answer{At: 6, Outcome: Aborted}
	bothOld = []Op{get("x", "0"), get("y", "0")}
)

func TestAnomalies(t *testing.T) {
	for _, c := range []struct {
		name, involved string
		txns           []Txn
	}{
		{"lost update", "setup a b", []Txn{txn("a", 2, 5, get("x", "0"), put("x", "1")), txn("b", 3, 6, get("x", "0"), put("x", "2"))}},
		{"write skew", "setup a b", []Txn{txn("a", 2, 5, get("y", "0"), put("x", "1")), txn("b", 3, 6, get("x", "0"), put("y", "1"))}},
		{"phantom", "a b", []Txn{txn("a", 2, 5, Scan("m", "p", 0), put("m", "1")), txn("b", 3, 6, Scan("m", "p", 0), put("n", "1"))}},
		{"phantom attribute", "a b", []Txn{txn("a", 2, 5, GetRow("m", nil), Put("m", "p", "")), txn("b", 3, 6, GetRow("m", nil), Put("m", "q", ""))}},
		{"stale read", "setup a b", []Txn{setX, txn("b", 4, 5, get("x", "0"))}},
		{"stale read with plausible positions", "setup a b", []Txn{setX.at(3), txn("b", 4, 5, get("x", "0")).at(2)}},
		{"doubled commit", "a b c d", []Txn{maybeX, txn("b", 4, 5, get("x", "1")), txn("c", 6, 7, put("x", "2")), txn("d", 8, 9, get("x", "1"))}},
		{"aborted write seen", "b a", []Txn{setX.ended(Aborted), txn("b", 4, 5, get("x", "1"))}},
		{"fenced write seen", "b a", []Txn{setX.ended(Unknown, noAt6), txn("b", 4, 5, get("x", "1"))}},
		{"overwritten write seen", "b a", []Txn{txn("a", 2, 3, put("x", "1"), put("x", "2")), txn("b", 2, 5, get("x", "1"))}},
		{"settled write missed", "setup a b", []Txn{setX.ended(Unknown, yesAt6), txn("b", 7, 8, get("x", "0"))}},
		{"read from the future", "b a", []Txn{txn("a", 6, 7, put("x", "1")), txn("b", 4, 5, get("x", "1")).local("b")}},
		{"fractured read", "setup a b", []Txn{txn("a", 2, 9, put("x", "1"), put("y", "1")), txn("b", 3, 8, get("x", "1"), get("y", "0")).local("b")}},
		{"local read going back", "setup a b c", []Txn{setX, txn("b", 4, 5, get("x", "1")).local("p"), txn("c", 6, 7, get("x", "0")).local("p")}},
		{"local read missing own commit", "setup a b", []Txn{setX, txn("b", 4, 5, get("x", "0")).local("a")}},
		{"writer with stale local read", "setup a b", []Txn{setX, txn("b", 4, 5, get("x", "0"), put("z", "1")).local("b")}},
		{"long fork", "setup a b c d", []Txn{
			txn("a", 2, 9, put("x", "1")), txn("b", 2, 9, put("y", "1")),
			txn("c", 3, 8, get("x", "1"), get("y", "0")).local("c"), txn("d", 3, 8, get("x", "0"), get("y", "1")).local("d"),
		}},
		{"changed answer", "a", []Txn{setX.ended(Unknown, noAt6, Answer{At: 7}, yesAt6)}},
		{"answer against commit", "a", []Txn{setX.ended(Committed, noAt6)}},
		{"answer against abort", "a", []Txn{setX.ended(Aborted, yesAt6)}},
		{"answer with another position", "a", []Txn{setX.at(2).ended(Committed, Answer{6, Committed, 3})}},
		{"own write missed", "a", []Txn{txn("a", 2, 3, put("x", "1"), get("x", "0"))}},
		{"own row delete missed", "a", []Txn{txn("a", 2, 3, DeleteRow("x"), get("x", "0"))}},
		{"unrepeatable read", "b", []Txn{setX, txn("b", 2, 5, get("x", "0"), get("x", "1"))}},
		{"empty value taken for absent", "a b", []Txn{txn("a", 2, 3, put("z", "")), txn("b", 4, 5, none("z"))}},
		{"deleted row seen", "setup a b", []Txn{txn("a", 2, 3, DeleteRow("x")), txn("b", 4, 5, Scan("", "", 1, row("x", "0")))}},
		{"scan skips a row", "setup a", []Txn{txn("a", 2, 3, Scan("", "", 1, row("y", "0")))}},
		{"scan stops early", "setup a", []Txn{txn("a", 2, 3, Scan("", "", 2, row("x", "0")))}},
		{"scan out of order", "a", []Txn{txn("a", 2, 3, Scan("", "", 0, row("y", "0"), row("x", "0")))}},
		{"scan past its end", "a", []Txn{txn("a", 2, 3, Scan("x", "y", 0, row("x", "0"), row("y", "0")))}},
		{"scan past its limit", "a", []Txn{txn("a", 2, 3, Scan("", "", 1, row("x", "0"), row("y", "0")))}},
	} {
		t.Run(c.name, func(t *testing.T) {
			bystanders := []Txn{setup, txn("other", 2, 9, put("a", "1")), txn("another", 10, 11, get("a", "1"))}
			got := Check(append(bystanders, c.txns...))
			var ids []string
			for _, involved := range got.Involved {
				ids = append(ids, involved.ID)
			}
			if got.Verdict != Violation || got.Err() == nil || strings.Join(ids, " ") != c.involved {
				t.Errorf("want a violation by %s, got %v", c.involved, got)
			}
		})
	}
}

func TestValidHistories(t *testing.T) {
	for name, txns := range map[string][]Txn{
		"concurrent read of old data": {setX, txn("b", 3, 5, bothOld...)},
		"lagging local read":          {setX, txn("b", 4, 5, bothOld...).local("b"), txn("c", 6, 7, none("y")).local("c")},
		"unknown that never commits":  {maybeX, txn("b", 8, 9, bothOld...)},
		"unknown that commits late":   {maybeX, txn("b", 4, 5, bothOld...), txn("c", 8, 9, get("x", "1"))},
		"unknown with stale reads":    {txn("a", 2, 3, get("x", "9"), put("x", "1")).ended(Unknown)},
		"unknown delete":              {txn("a", 2, 3, DeleteRow("x")).ended(Unknown), txn("b", 4, 5, none("x"))},
		"settled after it was missed": {setX.ended(Unknown, yesAt6, yesAt6), txn("b", 4, 5, bothOld...)},
		"aborted reads":               {txn("a", 2, 3, get("x", "nonsense")).ended(Aborted)},
		"one position, hidden order":  {txn("a", 2, 5, get("y", "0"), put("x", "1")).at(2), txn("b", 2, 4, put("y", "1"), put("x", "2")).at(2), txn("c", 6, 7, get("x", "2"))},
		"wrong positions":             {setX.at(9), txn("b", 4, 5, get("x", "1"), put("x", "2")).at(2)},
		"own writes in a scan":        {txn("a", 2, 3, DeleteRow("x"), put("w", ""), put("z", "1"), Scan("", "", 2, row("w", ""), row("y", "0")))},
		"last attribute deleted":      {txn("a", 2, 3, Delete("x", "v")), txn("b", 4, 5, GetRow("x", nil), Scan("", "y", 0))},
		"groups are apart":            {txn("a", 2, 3, none("x")).in("h")},
	} {
		if err := Check(append(txns, setup)).Err(); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	if err := Check(nil).Err(); err != nil {
		t.Error(err)
	}
}

func TestUndecidedIsNoPass(t *testing.T) {
	for name, got := range map[string]Result{
		"no budget":        CheckWithin(simulated.generate(1), 20),
		"ends before call": Check([]Txn{txn("a", 5, 4, put("x", "1"))}),
		"undefined kind":   Check([]Txn{txn("a", 1, 2, Op{Kind: 99})}),
		"zero":             {},
	} {
		if got.Verdict != Undecided || got.Err() == nil {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestReplayRefusesBadOrders(t *testing.T) {
	read, lagging, blind := txn("b", 4, 5, get("x", "1")), txn("b", 4, 5, get("x", "0")).local("a"), txn("c", 6, 7, put("z", "1"))
	aborted, wrong := setX.ended(Aborted), txn("b", 4, 5, Scan("", "", 0, row("x", "1")))
	all := []*Txn{&setup, &setX, &read, &blind}
	if !replays(all, all) {
		t.Error("a valid order was refused")
	}
	if replays(all, all[:3]) {
		t.Error("an order without a committed transaction was accepted")
	}
	for name, order := range map[string][]*Txn{
		"twice":             {&setup, &setX, &setX},
		"against real time": {&setup, &blind, &setX},
		"behind its client": {&setup, &lagging, &setX},
		"aborted":           {&setup, &aborted},
		"wrong get":         {&setup, &read},
		"wrong scan":        {&setup, &setX, &wrong},
	} {
		if replays(slices.Compact(slices.Clone(order)), order) {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestReport(t *testing.T) {
	got := Check([]Txn{txn("a", 2, 3, put("x", "\x1b[2J")).at(7), txn("b", 4, 5, none("x"))}).String()
	want := `violation in group "g": no order of these transactions agrees with both their reads and their times
  client "a", 2ns to 3ns, id "a": committed at position 7
      put "x" "v" = "\x1b[2J"
  client "b", 4ns to 5ns, id "b": committed
      get "x" "v" -> absent`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
