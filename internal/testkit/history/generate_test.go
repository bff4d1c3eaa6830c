package history

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"
)

// model is the data as the tests see it, apart from the checker's two.
type model map[cell]string

func (m model) scan(from, to string, limit int) []Row {
	var rows []Row
	for _, at := range slices.SortedFunc(maps.Keys(m), compareCells) {
		if at.key < from || to != "" && at.key >= to {
			continue
		}
		if len(rows) == 0 || rows[len(rows)-1].Key != at.key {
			rows = append(rows, Row{at.key, map[string]string{}})
		}
		rows[len(rows)-1].Attrs[at.attr] = m[at]
	}
	if limit > 0 && len(rows) > limit {
		rows = rows[:limit]
	}
	return rows
}

// execute applies ops and returns them with the results that they get.
func (m model) execute(ops []Op) []Op {
	ops = slices.Clone(ops)
	for i := range ops {
		op := &ops[i]
		switch at := (cell{op.Key, op.Attr}); op.Kind {
		case KindGet:
			op.Value, op.Found = m[at]
		case KindGetRow:
			op.Rows = m.scan(op.Key, op.Key+"\x00", 0)
		case KindScan:
			op.Rows = m.scan(op.Key, op.To, op.Limit)
		case KindPut:
			m[at] = op.Value
		case KindDelete:
			delete(m, at)
		case KindDeleteRow:
			maps.DeleteFunc(m, func(c cell, _ string) bool { return c.key == op.Key })
		}
	}
	return ops
}

// shape describes a random history, which is valid unless stale is set.
type shape struct {
	txns, clients, rows, attrs int
	// values is how many different ones are put. Zero makes each unique.
	values int
	// These are shares of the transactions. A stale one reads an older state than it should.
	unknown, local, stale float64
}

var simulated = shape{txns: 300, clients: 10, rows: 4, attrs: 3, unknown: 0.05, local: 0.3}

func (s shape) randomOps(random *rand.Rand, txn int) []Op {
	key := func() string { return "k" + strconv.Itoa(random.IntN(s.rows)) }
	readOnly := random.IntN(3) == 0
	ops := make([]Op, 1+random.IntN(4))
	for i := range ops {
		attr, value := "a"+strconv.Itoa(random.IntN(s.attrs)), fmt.Sprint(txn, ".", i)
		if s.values > 0 {
			value = "xyz"[:random.IntN(s.values)]
		}
		choices := []Op{
			GetAbsent(key(), attr), GetAbsent(key(), attr), GetAbsent(key(), attr), GetRow(key(), nil),
			Scan(key(), []string{"", key()}[random.IntN(2)], random.IntN(3)),
			Put(key(), attr, value), Put(key(), attr, value), Put(key(), attr, value), Put(key(), attr, value), Put(key(), attr, value),
			Delete(key(), attr), DeleteRow(key()),
		}
		if readOnly {
			choices = choices[:5]
		}
		ops[i] = choices[random.IntN(len(choices))]
	}
	return ops
}

type timedTxn struct {
	*Txn
	effect time.Duration
}

// schedule returns overlapping transactions in the order in which they take effect.
func schedule(random *rand.Rand, txns []Txn, clients int, unknown float64) []timedTxn {
	free := make([]time.Duration, clients)
	timed := make([]timedTxn, len(txns))
	for i := range txns {
		client := slices.Index(free, slices.Min(free))
		t := &txns[i]
		t.Client, t.Group, t.Outcome = strconv.Itoa(client), "g", Committed
		t.Call = free[client] + time.Duration(random.IntN(5))
		effect := t.Call + time.Duration(random.IntN(20))
		t.Return = effect + time.Duration(random.IntN(20))
		free[client] = t.Return
		if random.Float64() < unknown {
			t.Outcome, effect = Unknown, effect+time.Duration(random.IntN(60))
		}
		timed[i] = timedTxn{t, effect}
	}
	slices.SortStableFunc(timed, func(a, b timedTxn) int { return cmp.Compare(a.effect, b.effect) })
	return timed
}

func (s shape) generate(seed uint64) []Txn {
	random := rand.New(rand.NewPCG(seed, 0))
	txns := make([]Txn, s.txns)
	log, seen, open := []model{{}}, map[string]int{}, false
	for i, t := range schedule(random, txns, s.clients, s.unknown) {
		t.Ops, t.LocalReads = s.randomOps(random, i), random.Float64() < s.local
		head := len(log) - 1
		at := head
		if t.mayLag() {
			at = max(seen[t.Client], head-random.IntN(8))
		}
		t.ReadPosition = Position(at)
		from := at
		if random.Float64() < s.stale {
			from = max(0, at-1-random.IntN(3))
		}
		t.Ops = maps.Clone(log[from]).execute(t.Ops)
		fate := Answer{At: max(t.effect, t.Return) + time.Duration(random.IntN(50)), Outcome: Committed}
		switch {
		case t.Outcome == Unknown && random.IntN(2) == 0:
			fate.Outcome = Aborted
		case t.Outcome == Committed && random.IntN(10) == 0:
			t.Outcome, fate.Outcome = Aborted, Aborted
		case t.writes():
			if !open || random.IntN(2) == 0 {
				log = append(log, maps.Clone(log[head]))
			}
			at, open = len(log)-1, true
			log[at].execute(t.Ops)
			t.ReadPosition, fate.Position = Position(at-1), Position(at)
		default:
			open = open && at < head // A position that was read is closed.
		}
		if t.Outcome == Committed {
			t.CommitPosition, seen[t.Client] = fate.Position, max(seen[t.Client], at)
		}
		if random.IntN(4) == 0 {
			t.Answers = []Answer{fate}
		}
	}
	random.Shuffle(len(txns), func(i, j int) { txns[i], txns[j] = txns[j], txns[i] })
	return txns
}

// bank returns transfers and audits, whose balances recur. The transfer with
// index lost, if there is one, is acknowledged but has no effect.
func bank(count, accounts, clients, lost int) []Txn {
	random := rand.New(rand.NewPCG(7, 0))
	txns := make([]Txn, count+1)
	setup := &txns[count]
	*setup = Txn{Client: "setup", Group: "g", Call: -2, Return: -1, Outcome: Committed, CommitPosition: 1}
	balances := slices.Repeat([]int{100}, accounts)
	key := func(i int) string { return strconv.Itoa(100000 + i) }
	for i := range accounts {
		setup.Ops = append(setup.Ops, Put(key(i), "balance", "100"))
	}
	position := Position(2)
	for i, t := range schedule(random, txns[:count], clients, 0.005) {
		if i%100 == 99 {
			rows := make([]Row, accounts)
			for j, balance := range balances {
				rows[j] = Row{key(j), map[string]string{"balance": strconv.Itoa(balance)}}
			}
			t.Ops, t.ReadPosition = []Op{Scan("", "", 0, rows...)}, position
			position++
			continue
		}
		from, amount := random.IntN(accounts), 1+random.IntN(10)
		to := (from + 1 + random.IntN(accounts-1)) % accounts
		t.Ops = []Op{
			Get(key(from), "balance", strconv.Itoa(balances[from])), Get(key(to), "balance", strconv.Itoa(balances[to])),
			Put(key(from), "balance", strconv.Itoa(balances[from]-amount)), Put(key(to), "balance", strconv.Itoa(balances[to]+amount)),
		}
		if i == lost {
			t.Outcome = Committed
		} else if t.Outcome == Committed || random.IntN(2) == 0 {
			balances[from], balances[to] = balances[from]-amount, balances[to]+amount
		}
		if random.IntN(8) == 0 {
			position++
		}
		if t.Outcome == Committed {
			t.CommitPosition = position
		}
	}
	return txns
}

// rehint returns the history with each position replaced by one from hint.
func rehint(txns []Txn, hint func() Position) []Txn {
	txns = slices.Clone(txns)
	for i := range txns {
		t := &txns[i]
		t.ReadPosition, t.CommitPosition, t.Answers = hint(), hint(), slices.Clone(t.Answers)
		for j := range t.Answers {
			t.Answers[j].Position = t.CommitPosition
		}
	}
	return txns
}

func noHint() Position { return 0 }
