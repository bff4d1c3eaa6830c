package history

import (
	"flag"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

var seeds = flag.Uint64("seeds", 800, "how many small random histories to check; other tests scale with it")

// fate is the outcome of a transaction whose answers agree, and when it was known.
func fate(t Txn) (Outcome, time.Duration) {
	if t.Outcome == Unknown && len(t.Answers) > 0 {
		return t.Answers[0].Outcome, t.Answers[0].At
	}
	return t.Outcome, t.Return
}

// next returns the data after a transaction, if it gets its results and its outcome from data.
func next(data model, t Txn, outcome Outcome) (model, bool) {
	after := maps.Clone(data)
	done, failed := after.execute(t.Ops)
	if failed {
		after = data
	}
	return after, failed == (outcome == Refused) && reflect.DeepEqual(done, t.Ops)
}

// filled returns the cells that any transaction which may have effect puts or adds to.
func filled(txns []Txn) (cells []cell) {
	for _, t := range txns {
		for _, op := range t.Ops {
			if outcome, _ := fate(t); outcome != Aborted && (op.Kind == KindPut || op.Kind == KindAdd) {
				cells = append(cells, cell{op.Group, op.Key, op.Attr})
			}
		}
	}
	return cells
}

// touches reports whether an operation reads or writes a cell.
func touches(op Op, at cell) bool {
	switch {
	case op.Group != at.group:
		return false
	case op.Kind == KindDrop:
		return true
	case op.Kind == KindScan:
		ended := op.Limit > 0 && len(op.Rows) == op.Limit && op.Rows[op.Limit-1].Key < at.key
		return op.Key <= at.key && (op.To == "" || at.key < op.To) && !ended
	}
	return op.Key == at.key && (op.Attr == at.attr || op.Kind == KindGetRow || op.Kind == KindDeleteRow)
}

// mustFollow reports whether t has to come after u.
func mustFollow(t, u Txn, cells []cell) bool {
	switch outcome, at := fate(u); {
	case !t.mayLag():
		return outcome.judged() && at < t.Call
	case u.Client != t.Client || u.Outcome != Committed || u.Return >= t.Call:
		return false
	case !u.writes() || len(u.groups()) == 1:
		return slices.Contains(u.groups(), t.Ops[0].Group)
	}
	return slices.ContainsFunc(cells, func(at cell) bool {
		return slices.ContainsFunc(t.Ops, func(op Op) bool { return touches(op, at) }) &&
			slices.ContainsFunc(u.Ops, func(op Op) bool { return op.Kind >= KindPut && touches(op, at) })
	})
}

// bruteForce tries every order of every choice of the transactions.
func bruteForce(data model, rest []Txn, cells []cell) bool {
	if !slices.ContainsFunc(rest, func(t Txn) bool { outcome, _ := fate(t); return outcome.judged() }) {
		return true
	}
	for i, t := range rest {
		outcome, _ := fate(t)
		if outcome == Aborted || slices.ContainsFunc(rest, func(u Txn) bool { return mustFollow(t, u, cells) }) {
			continue
		}
		if after, ok := next(data, t, outcome); ok && bruteForce(after, slices.Concat(rest[:i], rest[i+1:]), cells) {
			return true
		}
	}
	return false
}

func anyOrder(txns []Txn) bool { return bruteForce(model{}, txns, filled(txns)) }

// agree compares the checker with an oracle, under true, missing and wrong hints.
func agree(t *testing.T, seeds uint64, pick func(*rand.Rand) shape, oracle func([]Txn) bool) {
	counts := map[Verdict]uint64{}
	for seed := range seeds {
		random := rand.New(rand.NewPCG(seed, 1))
		txns, want := pick(random).generate(seed), Violation
		if oracle(txns) {
			want = Valid
		}
		counts[want]++
		for _, hinted := range [][]Txn{txns, rehint(txns, noHint), rehint(txns, func() Position { return Position(random.IntN(6)) })} {
			if got := Check(hinted); got.Verdict != want {
				t.Fatalf("seed %d: want %v, got %v\nfor %v", seed, want, got, Result{Involved: hinted})
			}
		}
	}
	if min(counts[Valid], counts[Violation]) < seeds/10 {
		t.Errorf("the histories are one-sided: %v", counts)
	}
	t.Log(counts)
}

func TestAgreesWithBruteForce(t *testing.T) {
	agree(t, *seeds, func(random *rand.Rand) shape {
		return shape{
			txns: 4 + random.IntN(6), clients: 1 + random.IntN(4), rows: 1 + random.IntN(3), attrs: 1 + random.IntN(2),
			values: random.IntN(4), unknown: 0.4 * random.Float64(), local: 0.4, stale: 0.7,
		}
	}, anyOrder)
}

func TestAgreesWithBruteForceAcrossGroups(t *testing.T) {
	agree(t, *seeds, func(random *rand.Rand) shape {
		return shape{
			txns: 4 + random.IntN(6), clients: 1 + random.IntN(4), rows: 1 + random.IntN(2), attrs: 1 + random.IntN(2),
			values: random.IntN(4), unknown: 0.4 * random.Float64(), local: 0.5, stale: 0.7,
			groups: 1 + random.IntN(3), across: random.Float64(), adds: []float64{0, 0.5, 1}[random.IntN(3)], drops: 0.05,
		}
	}, anyOrder)
}

func linearizable(txns []Txn) bool {
	var operations []porcupine.Operation
	for _, t := range txns {
		outcome, at := fate(t)
		t.Outcome = outcome
		if outcome == Unknown {
			at = math.MaxInt64 // Last in the order, it is as good as left out.
		}
		if outcome != Aborted {
			operations = append(operations, porcupine.Operation{Input: t, Call: int64(t.Call), Return: int64(at)})
		}
	}
	return porcupine.CheckOperations(porcupine.Model{
		Init:  func() any { return model{} },
		Equal: func(a, b any) bool { return maps.Equal(a.(model), b.(model)) },
		Step: func(state, input, _ any) (bool, any) {
			t := input.(Txn)
			if after, ok := next(state.(model), t, t.Outcome); ok {
				return true, after
			}
			return t.Outcome == Unknown, state
		},
	}, operations)
}

func TestAgreesWithPorcupine(t *testing.T) {
	agree(t, *seeds/20, func(random *rand.Rand) shape {
		return shape{
			txns: 40, clients: 4, rows: 3, attrs: 2, values: random.IntN(4), unknown: 0.08, stale: 0.1,
			groups: 1 + random.IntN(2), across: 0.5, adds: 0.6 * float64(random.IntN(2)),
		}
	}, linearizable)
}

func TestPositionsLeadToAnOrder(t *testing.T) {
	for seed := range *seeds / 100 {
		if got := Check(simulated.generate(seed)); got.Verdict != Valid || got.FullSearches != 0 {
			t.Fatalf("seed %d: %d full searches, %v", seed, got.FullSearches, got)
		}
	}
}

func TestPositionsLeadToAnOrderAcrossGroups(t *testing.T) {
	// The merging of the logs is a guess wherever a position is missing, and it ignores
	// the order of a client's local reads.
	known, fullSearches := simulatedAcross, uint64(0)
	known.unknown, known.local, known.adds = 0, 0, 0
	for seed := range *seeds / 100 {
		got := Check(known.generate(seed))
		fullSearches += uint64(got.FullSearches)
		if got.Verdict != Valid || fullSearches > seed/20 {
			t.Fatalf("seed %d: %d full searches so far, %v", seed, fullSearches, got)
		}
		if err := Check(simulatedAcross.generate(seed)).Err(); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

func TestLongHistoryIsDecidedWithoutPositions(t *testing.T) {
	for seed := range *seeds / 300 {
		if err := Check(rehint(simulated.generate(seed), noHint)).Err(); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

func TestBank(t *testing.T) {
	if got := Check(bank(2000, 50, 32, 8, -1)); got.Verdict != Valid || got.FullSearches != 0 {
		t.Errorf("%d full searches, %v", got.FullSearches, got)
	}
	if got := Check(bank(2000, 50, 32, 8, 1500)); got.Verdict != Violation || len(got.Involved) > 12 {
		t.Errorf("want a short report of the lost transfer, got %v", got)
	}
}

func TestBankAcrossGroups(t *testing.T) {
	if err := Check(spread(bank(2000, 50, 32, 1, -1), 4)).Err(); err != nil {
		t.Error(err)
	}
	if got := Check(spread(bank(2000, 50, 32, 1, 1500), 4)); got.Verdict != Violation || len(got.Involved) > 12 {
		t.Errorf("want a short report of the lost transfer, got %v", got)
	}
}

func benchmark(b *testing.B, want Verdict, histories ...[]Txn) {
	for i := 0; b.Loop(); i++ {
		if got := Check(histories[i%len(histories)]); got.Verdict != want {
			b.Fatal(got)
		}
	}
}

func (s shape) benchmark(b *testing.B) {
	var histories [][]Txn
	for seed := range uint64(200) {
		histories = append(histories, s.generate(seed))
	}
	benchmark(b, Valid, histories...)
}

func BenchmarkSimulated(b *testing.B)       { simulated.benchmark(b) }
func BenchmarkSimulatedAcross(b *testing.B) { simulatedAcross.benchmark(b) }

func BenchmarkBankAcross(b *testing.B) { benchmark(b, Valid, spread(bank(200_000, 100, 64, 1, -1), 4)) }

func BenchmarkBank(b *testing.B) { benchmark(b, Valid, bank(200_000, 100, 64, 8, -1)) }

func BenchmarkBankWithLostTransfer(b *testing.B) {
	benchmark(b, Violation, bank(200_000, 100, 64, 8, 190_000))
}
