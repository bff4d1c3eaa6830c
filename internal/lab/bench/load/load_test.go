package load

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func taking(d time.Duration) Transaction {
	return func(_ context.Context, c *Client) error {
		asked := time.Now()
		time.Sleep(d)
		c.Committed(asked)
		return nil
	}
}

func TestResultsStayApartAndAddUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spec := Spec{Clients: 2, Rows: 1, Warmup: time.Second, Time: 2 * time.Second}
		results, err := Together(t.Context(), spec, taking(10*time.Millisecond), taking(100*time.Millisecond))
		if err != nil {
			t.Fatal(err)
		}
		for name, c := range map[string]struct {
			got  Result
			want [4]float64
		}{
			"quick":  {results[0], [4]float64{2, 200, 10, 10}},
			"slow":   {results[1], [4]float64{2, 20, 100, 100}},
			"pooled": {Pool(results), [4]float64{4, 220, 10, 100}},
			"joined": {Join(results), [4]float64{2, 110, 10, 100}},
		} {
			if got := [4]float64{float64(c.got.Clients), c.got.Rate, c.got.P50, c.got.P99}; got != c.want {
				t.Errorf("%s: clients, rate, p50 and p99 are %v, want %v", name, got, c.want)
			}
		}
	})
}
