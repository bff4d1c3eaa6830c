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

func (m model) scan(group, from, to string, limit int) []Row {
	var rows []Row
	for _, at := range slices.SortedFunc(maps.Keys(m), compareCells) {
		if at.group != group || at.key < from || to != "" && at.key >= to {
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

// execute applies ops and returns them with the results that they get, and whether an
// increment failed.
func (m model) execute(ops []Op) (done []Op, failed bool) {
	ops = slices.Clone(ops)
	for i := range ops {
		op := &ops[i]
		switch at := (cell{op.Group, op.Key, op.Attr}); op.Kind {
		case KindGet:
			op.Value, op.Found = m[at]
		case KindGetRow:
			op.Rows = m.scan(op.Group, op.Key, op.Key+"\x00", 0)
		case KindScan:
			op.Rows = m.scan(op.Group, op.Key, op.To, op.Limit)
		case KindPut:
			m[at] = op.Value
		case KindDelete:
			delete(m, at)
		case KindDeleteRow:
			maps.DeleteFunc(m, func(c cell, _ string) bool { return c.group == op.Group && c.key == op.Key })
		case KindDrop:
			maps.DeleteFunc(m, func(c cell, _ string) bool { return c.group == op.Group })
		case KindAdd:
			failed = !m.add(at, *op) || failed
		}
	}
	return ops, failed
}

// add is for numbers that are too small to overflow.
func (m model) add(at cell, op Op) bool {
	value, found := m[at]
	if found && len(value) != 8 {
		return false
	}
	var sum int64
	for _, b := range []byte(value) {
		sum = sum<<8 | int64(b)
	}
	sum += op.Delta
	m[at] = Integer(sum)
	return !op.Bounded || sum >= op.Least
}

// shape describes a random history, which is valid unless stale is set.
type shape struct {
	txns, clients, rows, attrs int
	// values is how many different ones are put. Zero makes each unique.
	values int
	// These are shares of the transactions. A stale one reads an older state than it should.
	unknown, local, stale float64
	// groups, if set, is how many there are, and across the share of transactions that may span them.
	groups int
	across float64
	// adds is the share of writes that are increments, and drops that of drops.
	adds, drops float64
}

var simulated = shape{txns: 300, clients: 10, rows: 4, attrs: 3, unknown: 0.05, local: 0.3}

var simulatedAcross = shape{txns: 300, clients: 10, rows: 4, attrs: 3, unknown: 0.02, local: 0.3, groups: 3, across: 0.4, adds: 0.2}

func (s shape) randomOps(random *rand.Rand, txn int) []Op {
	key := func() string { return "k" + strconv.Itoa(random.IntN(s.rows)) }
	readOnly := random.IntN(3) == 0
	ops := make([]Op, 1+random.IntN(4))
	group := func() string { return "g" + strconv.Itoa(random.IntN(max(s.groups, 1))) }
	home, spans := group(), random.Float64() < s.across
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
		op := choices[random.IntN(len(choices))]
		if op.Kind >= KindPut {
			op = s.vary(random, op)
		}
		ops[i] = op.In(home)
		if spans {
			ops[i] = op.In(group())
		}
	}
	// A commit in one group returns its sums.
	if last := ops[len(ops)-1]; last.Kind == KindAdd && !spans && random.IntN(2) == 0 {
		ops = append(ops, GetAbsent(last.Key, last.Attr).In(home))
	}
	return ops
}

// vary may turn a write into a drop, an increment or the put of a number.
func (s shape) vary(random *rand.Rand, op Op) Op {
	n := int64(random.IntN(5) - 2)
	switch {
	case random.Float64() < s.drops:
		return Drop()
	case random.Float64() >= s.adds:
		return op
	}
	return []Op{Add(op.Key, "a0", n), Add(op.Key, "a0", n), AddAtLeast(op.Key, "a0", n, 0), Put(op.Key, "a0", Integer(n))}[random.IntN(4)]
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

// snapshot is all the data after some entry, and each group's position then.
type snapshot struct {
	data      model
	positions map[string]Position
}

// author runs transactions one after another, to give them their results.
type author struct {
	shape
	random *rand.Rand
	log    []snapshot
	// open is the group whose last entry may take more transactions, if there is one.
	open string
	// seen is how much of the log each client has seen in each group.
	seen map[[2]string]int
}

func (s shape) generate(seed uint64) []Txn {
	random := rand.New(rand.NewPCG(seed, 0))
	txns := make([]Txn, s.txns)
	a := &author{shape: s, random: random, log: []snapshot{{model{}, map[string]Position{}}}, seen: map[[2]string]int{}}
	for i, t := range schedule(random, txns, s.clients, s.unknown) {
		t.Ops, t.LocalReads = s.randomOps(random, i), random.Float64() < s.local
		a.run(t)
	}
	random.Shuffle(len(txns), func(i, j int) { txns[i], txns[j] = txns[j], txns[i] })
	return txns
}

func (a *author) run(t timedTxn) {
	random, groups, head := a.random, t.groups(), len(a.log)-1
	at := head
	if t.mayLag() {
		at = max(a.seen[[2]string{t.Client, groups[0]}], head-random.IntN(8))
	}
	from := at
	if random.Float64() < a.stale {
		from = max(0, at-1-random.IntN(3))
	}
	var failed bool
	t.Ops, failed = maps.Clone(a.log[from].data).execute(t.Ops)
	t.ReadPosition = a.log[at].positions[groups[0]]
	fate := Answer{At: max(t.effect, t.Return) + time.Duration(random.IntN(50)), Outcome: Committed}
	switch {
	case t.Outcome == Unknown && random.IntN(2) == 0, t.Outcome == Committed && random.IntN(10) == 0:
		fate.Outcome = Aborted
	case failed:
		fate.Outcome = Refused
	case t.writes():
		at = a.commit(t.Ops, groups)
		fate.Position = a.log[at].positions[groups[0]]
		t.ReadPosition = fate.Position - 1
	}
	if fate.Outcome == Committed && !t.writes() && at == head {
		a.open = "" // A position that was read is closed.
	}
	if len(groups) > 1 {
		t.ReadPosition, fate.Position, t.Positions = 0, 0, map[string]Position{}
	}
	if t.Outcome == Committed {
		t.Outcome, t.CommitPosition = fate.Outcome, fate.Position
	}
	for _, group := range groups {
		if key := [2]string{t.Client, group}; t.Outcome == Committed {
			a.seen[key] = max(a.seen[key], at)
		}
		if t.Outcome == Committed && len(groups) > 1 {
			t.Positions[group] = a.log[at].positions[group]
			if t.writes() {
				t.Positions[group]--
			}
		}
	}
	if random.IntN(4) == 0 {
		t.Answers = []Answer{fate}
	}
}

// commit returns where in the log it has put some operations.
func (a *author) commit(ops []Op, groups []string) int {
	if len(groups) > 1 || a.open != groups[0] || a.random.IntN(2) == 0 {
		last := a.log[len(a.log)-1]
		next := snapshot{maps.Clone(last.data), maps.Clone(last.positions)}
		for _, group := range groups {
			next.positions[group] += Position(min(len(groups), 2)) // Across groups, a yes and a resolve.
		}
		a.log = append(a.log, next)
	}
	a.open = groups[0]
	if len(groups) > 1 {
		a.open = ""
	}
	a.log[len(a.log)-1].data.execute(ops)
	return len(a.log) - 1
}

// bank returns transfers and audits, whose balances recur. The transfer with
// index lost, if there is one, is acknowledged but has no effect. A position has about batch of them.
func bank(count, accounts, clients, batch, lost int) []Txn {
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
		if random.IntN(batch) == 0 {
			position++
		}
		if t.Outcome == Committed {
			t.CommitPosition = position
		}
	}
	return txns
}

// spread deals a bank's accounts to some groups, whose positions cannot be compared.
func spread(txns []Txn, groups int) []Txn {
	groupOf := func(key string) string { return strconv.Itoa(int(key[len(key)-1]) % groups) }
	for i := range txns {
		t := &txns[i]
		if scan := t.Ops[0]; scan.Kind == KindScan {
			t.Ops = nil
			for g := range groups {
				rows := slices.DeleteFunc(slices.Clone(scan.Rows), func(r Row) bool { return groupOf(r.Key) != strconv.Itoa(g) })
				t.Ops = append(t.Ops, Scan("", "", 0, rows...).In(strconv.Itoa(g)))
			}
		} else {
			for j, op := range t.Ops {
				t.Ops[j] = op.In(groupOf(op.Key))
			}
		}
		t.Positions = map[string]Position{}
		for _, group := range t.groups() {
			if at := max(t.ReadPosition, t.CommitPosition); at != 0 {
				t.Positions[group] = at * Position(1+group[0]-'0')
			}
		}
		t.ReadPosition, t.CommitPosition = 0, 0
	}
	return txns
}

// rehint returns the history with each position replaced by one from hint.
func rehint(txns []Txn, hint func() Position) []Txn {
	txns = slices.Clone(txns)
	for i := range txns {
		t := &txns[i]
		t.ReadPosition, t.CommitPosition, t.Answers = hint(), hint(), slices.Clone(t.Answers)
		t.Positions = map[string]Position{}
		for _, group := range t.groups() {
			t.Positions[group] = hint()
		}
		for j := range t.Answers {
			t.Answers[j].Position = t.CommitPosition
		}
	}
	return txns
}

func noHint() Position { return 0 }
