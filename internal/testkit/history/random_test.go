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

// bruteForce tries every order of every choice of the transactions.
func bruteForce(data model, rest []Txn) bool {
	if !slices.ContainsFunc(rest, func(t Txn) bool { outcome, _ := fate(t); return outcome == Committed }) {
		return true
	}
	for i, t := range rest {
		mustWait := slices.ContainsFunc(rest, func(u Txn) bool {
			if t.mayLag() {
				return u.Client == t.Client && u.Outcome == Committed && u.Return < t.Call
			}
			outcome, at := fate(u)
			return outcome == Committed && at < t.Call
		})
		if outcome, _ := fate(t); outcome == Aborted || mustWait {
			continue
		}
		if next := maps.Clone(data); reflect.DeepEqual(next.execute(t.Ops), t.Ops) && bruteForce(next, slices.Concat(rest[:i], rest[i+1:])) {
			return true
		}
	}
	return false
}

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
	}, func(txns []Txn) bool { return bruteForce(model{}, txns) })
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
			t, next := input.(Txn), maps.Clone(state.(model))
			if reflect.DeepEqual(next.execute(t.Ops), t.Ops) {
				return true, next
			}
			return t.Outcome == Unknown, state
		},
	}, operations)
}

func TestAgreesWithPorcupine(t *testing.T) {
	agree(t, *seeds/20, func(random *rand.Rand) shape {
		return shape{txns: 40, clients: 4, rows: 3, attrs: 2, values: random.IntN(4), unknown: 0.08, stale: 0.1}
	}, linearizable)
}

func TestPositionsLeadToAnOrder(t *testing.T) {
	for seed := range *seeds / 100 {
		if got := Check(simulated.generate(seed)); got.Verdict != Valid || got.FullSearches != 0 {
			t.Fatalf("seed %d: %d full searches, %v", seed, got.FullSearches, got)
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
	if got := Check(bank(2000, 50, 32, -1)); got.Verdict != Valid || got.FullSearches != 0 {
		t.Errorf("%d full searches, %v", got.FullSearches, got)
	}
	if got := Check(bank(2000, 50, 32, 1500)); got.Verdict != Violation || len(got.Involved) > 12 {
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

func BenchmarkSimulated(b *testing.B) {
	var histories [][]Txn
	for seed := range uint64(200) {
		histories = append(histories, simulated.generate(seed))
	}
	benchmark(b, Valid, histories...)
}

func BenchmarkBank(b *testing.B) { benchmark(b, Valid, bank(200_000, 100, 64, -1)) }

func BenchmarkBankWithLostTransfer(b *testing.B) {
	benchmark(b, Violation, bank(200_000, 100, 64, 190_000))
}
