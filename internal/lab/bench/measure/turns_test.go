package main

import (
	"context"
	"math"
	"testing"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
)

func TestTurnsAlternateSoThatDriftCancels(t *testing.T) {
	order := ""
	named := func(name string) side {
		return func(context.Context, load.Spec) (load.Result, error) {
			order += name
			return load.Result{Commits: 1}, nil
		}
	}
	if _, err := inTurns(t.Context(), load.Spec{}, 6, named("A"), named("B")); err != nil || order != "ABBABAABBAAB" {
		t.Errorf("got %s, %v", order, err)
	}
}

func TestErrorOfAShareLeavesOutWhatBothSidesMet(t *testing.T) {
	for _, c := range []struct {
		a, b               []float64
		share, uncertainty float64
	}{
		{[]float64{100, 300}, []float64{50, 150}, 50, 0},
		{[]float64{100, 100}, []float64{80, 100}, 90, 10},
	} {
		if share, uncertainty := shareOf(c.b, c.a); math.Abs(share-c.share)+math.Abs(uncertainty-c.uncertainty) > 1e-9 {
			t.Errorf("%v of %v: got %v ± %v", c.b, c.a, share, uncertainty)
		}
	}
}
