package main

import (
	"context"
	"errors"
	"math"
	"math/bits"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
)

// side measures one of two things that are compared, for one turn.
type side func(context.Context, load.Spec) (load.Result, error)

func running(transaction load.Transaction) side {
	return func(ctx context.Context, spec load.Spec) (load.Result, error) {
		return load.Run(ctx, spec, transaction)
	}
}

// leastTurns is how many each side needs for a steady drift to meet both alike.
const leastTurns = 4

// comparison holds the turns of two sides. Those of one index were taken one after the other.
type comparison struct{ a, b []load.Result }

// inTurns measures each of two sides for the spec's time, in so many turns. Their order is
// ABBA BAAB and so on, so that the machine's drift favours neither.
func inTurns(ctx context.Context, spec load.Spec, turns int, a, b side) (comparison, error) {
	spec.Time /= time.Duration(turns)
	sides, taken := [2]side{a, b}, [2][]load.Result{}
	for turn := range uint(2 * turns) {
		i := bits.OnesCount(turn) % 2
		result, err := sides[i](ctx, spec)
		if err == nil && result.Commits == 0 {
			err = errors.New("nothing committed in a turn: give the benchmark more time")
		}
		if err != nil {
			return comparison{}, err
		}
		taken[i] = append(taken[i], result)
	}
	return comparison{taken[0], taken[1]}, nil
}

func (c comparison) totals() (a, b load.Result) { return load.Join(c.a), load.Join(c.b) }

// share returns b's rate in percent of a's, and its standard error among the pairs of turns.
func (c comparison) share() (percent, standardError float64) { return shareOf(rates(c.b), rates(c.a)) }

func rates(turns []load.Result) (each []float64) {
	for _, turn := range turns {
		each = append(each, turn.Rate)
	}
	return each
}

func shareOf(parts, wholes []float64) (percent, standardError float64) {
	var part, whole, squares float64
	for i := range parts {
		part += parts[i]
		whole += wholes[i]
	}
	for i := range parts {
		residual := parts[i] - wholes[i]*part/whole
		squares += residual * residual
	}
	pairs := float64(len(parts))
	return 100 * part / whole, 100 * math.Sqrt(squares*pairs/(pairs-1)) / whole
}
