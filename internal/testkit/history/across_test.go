package history

import (
	"math"
	"slices"
	"strings"
	"testing"
)

func add(delta int64) Op      { return Add("n", "v", delta) }
func debit(amount int64) Op   { return AddAtLeast("n", "v", -amount, 0) }
func counted(n int64) Op      { return get("n", Integer(n)) }
func (t Txn) by(c string) Txn { t.Client = c; return t }
func inH(op Op) Op            { return op.In("h") }

var (
	both     = txn("setup", 0, 1, put("x", "0"), inH(put("y", "0")))
	transfer = txn("a", 2, 3, put("x", "1"), inH(put("y", "1")))
	five     = txn("five", 0, 1, put("n", Integer(5)))
)

func TestAnomaliesAcrossGroupsAndOfCounters(t *testing.T) {
	slow := transfer
	slow.Return = 9
	for _, c := range []struct {
		name, involved string
		txns           []Txn
	}{
		{"fractured read", "setup a b", []Txn{slow, txn("b", 3, 8, get("x", "1"), inH(get("y", "0")))}},
		{"fractured in real time", "setup a b c", []Txn{slow, txn("b", 3, 4, get("x", "1")), txn("c", 5, 6, get("y", "0")).in("h")}},
		{"half of an unknown commit", "setup a b", []Txn{transfer.ended(Unknown), txn("b", 4, 5, get("x", "1"), inH(get("y", "0")))}},
		{"write skew", "setup a b", []Txn{txn("a", 2, 5, inH(get("y", "0")), put("x", "1")), txn("b", 3, 6, get("x", "0"), inH(put("y", "1")))}},
		{"opposite orders", "a b c", []Txn{slow, txn("b", 2, 9, put("x", "2"), inH(put("y", "2"))), txn("c", 10, 11, get("x", "1"), inH(get("y", "2")))}},
		{"stale read after a commit", "setup a b", []Txn{transfer, txn("b", 4, 5, get("y", "0")).in("h")}},
		{"later commit seen without the earlier", "setup c a b", []Txn{
			txn("a", 3, 4, put("x", "1")), txn("b", 5, 6, put("y", "1")).in("h"), txn("c", 2, 9, get("x", "0"), inH(get("y", "1"))),
		}},
		{"local read missing own commit", "setup a b", []Txn{transfer, txn("b", 4, 5, get("y", "0")).in("h").local("a")}},
		{"local read behind own view", "setup a b c", []Txn{
			slow, txn("b", 3, 4, get("x", "1"), inH(none("z"))).by("p"), txn("c", 5, 6, get("y", "0")).in("h").local("p"),
		}},
		{"value from another group", "b", []Txn{txn("b", 4, 5, inH(get("x", "0")))}},
		{"dropped row seen", "setup a b", []Txn{txn("a", 2, 3, Drop()), txn("b", 4, 5, get("x", "0"))}},
		{"drop of another group", "setup b", []Txn{txn("a", 2, 3, Drop()), txn("b", 4, 5, inH(none("y")))}},

		{"lost increment", "a b c", []Txn{txn("a", 2, 5, add(1)), txn("b", 2, 5, add(2)), txn("c", 6, 7, counted(2))}},
		{"same sum twice", "a b", []Txn{txn("a", 2, 5, add(1), counted(1)), txn("b", 2, 5, add(1), counted(1))}},
		{"doubled increment", "a b", []Txn{txn("a", 2, 3, add(1)).ended(Unknown), txn("b", 4, 5, counted(2))}},
		{"sum misses a commit", "a b", []Txn{txn("a", 2, 3, add(1), inH(put("z", ""))), txn("b", 4, 5, add(2), counted(2))}},
		{"zero taken for absent", "a b", []Txn{txn("a", 2, 3, add(0)), txn("b", 4, 5, none("n"))}},
		{"overdraft", "five a b", []Txn{five, txn("a", 2, 5, debit(3)), txn("b", 2, 5, debit(3))}},
		{"overflow under a bound", "a", []Txn{txn("a", 2, 3, add(math.MinInt64), debit(1))}},
		{"increment of a text", "setup a", []Txn{txn("a", 2, 3, Add("x", "v", 1))}},
		{"refusal without cause", "five a", []Txn{five, txn("a", 2, 3, debit(5)).ended(Refused)}},
		{"stale refusal", "a b", []Txn{txn("a", 2, 3, add(5)), txn("b", 4, 5, debit(1)).ended(Unknown, Answer{At: 6, Outcome: Refused})}},
		{"refusal with a stale read", "setup a b", []Txn{transfer, txn("b", 4, 5, inH(get("y", "0")), debit(1)).ended(Refused)}},
		{"refused write seen", "b a", []Txn{txn("a", 2, 3, put("z", "1"), debit(1)).ended(Refused), txn("b", 4, 5, get("z", "1"))}},
		{"refused and committed", "a", []Txn{txn("a", 2, 3, debit(1)).ended(Refused, yesAt6)}},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := Check(append([]Txn{both, txn("other", 2, 9, put("a", "1"), inH(put("a", "1")))}, c.txns...))
			var ids []string
			for _, involved := range got.Involved {
				ids = append(ids, involved.ID)
			}
			if got.Verdict != Violation || strings.Join(ids, " ") != c.involved {
				t.Errorf("want a violation by %s, got %v", c.involved, got)
			}
		})
	}
}

func TestValidHistoriesAcrossGroupsAndOfCounters(t *testing.T) {
	for name, txns := range map[string][]Txn{
		"whole unknown commit":         {transfer.ended(Unknown), txn("b", 4, 5, get("x", "1"), inH(get("y", "1")))},
		"local read of another's":      {transfer, txn("b", 4, 5, get("y", "0")).in("h").local("b")},
		"local read in another group":  {txn("a", 2, 3, put("y", "1")).in("h"), txn("b", 4, 5, put("x", "1")), txn("c", 6, 7, get("y", "0")).in("h").local("b")},
		"local read beside own commit": {txn("u", 1, 1, inH(put("z", "1"))), transfer, txn("b", 4, 5, inH(none("z"))).local("a")},
		"sums in either order":         {txn("a", 2, 5, add(1), counted(3)), txn("b", 3, 6, add(2), counted(2))},
		"some unknown increments": {
			txn("a", 2, 3, add(1)).ended(Unknown), txn("b", 2, 3, add(2)).ended(Unknown), txn("c", 2, 3, add(4)).ended(Unknown), txn("d", 4, 5, counted(5)),
		},
		"increment wraps":          {txn("a", 2, 3, add(math.MaxInt64), add(1), counted(math.MinInt64))},
		"increment after a delete": {five, txn("a", 2, 3, DeleteRow("n"), add(1), counted(1))},
		"refusal before a deposit": {txn("a", 2, 5, add(5)), txn("b", 3, 6, debit(1), put("x", "1")).ended(Refused), txn("c", 7, 8, counted(5), get("x", "0"))},
		"refusal of a text":        {txn("a", 2, 3, Add("x", "v", 1)).ended(Unknown, noAt6, Answer{At: 7, Outcome: Refused})},
		"name used again":          {txn("a", 2, 3, Drop()), txn("b", 4, 5, put("z", "1")), txn("c", 6, 7, Scan("", "", 0, row("z", "1")), inH(get("y", "0")))},
	} {
		if err := Check(append(txns, both)).Err(); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestReplayRefusesBadOrdersAcrossGroups(t *testing.T) {
	lagging := txn("b", 4, 5, inH(get("y", "0"))).local("a")
	overdraft, refusal, sum := txn("c", 2, 3, debit(6)), txn("d", 2, 3, debit(5)).ended(Refused), txn("e", 2, 3, add(1), counted(5))
	for name, order := range map[string][]*Txn{
		"behind its client":     {&both, &lagging, &transfer},
		"overdraft":             {&five, &overdraft},
		"refusal without cause": {&five, &refusal},
		"wrong sum":             {&five, &sum},
	} {
		if replays(slices.Clone(order), order) {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestReportAcrossGroups(t *testing.T) {
	first := txn("a", 2, 3, add(-2), inH(Drop()))
	first.Positions = map[string]Position{"g": 7, "h": 4}
	got := Check([]Txn{first, txn("b", 4, 5, counted(-1), debit(3)).ended(Refused)}).String()
	want := `violation in group "g, h": no order of these transactions agrees with both their reads and their times
  client "a", 2ns to 3ns, id "a", in "g" at position 7, in "h" at position 4: committed
      add "n" "v" -2
      in "h": drop
  client "b", 4ns to 5ns, id "b": refused
      get "n" "v" -> #-1
      add "n" "v" -3, to at least 0`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
