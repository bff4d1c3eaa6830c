package load

import (
	"slices"
	"testing"
	"time"
)

func TestSamplesCountOnlyWithinTheTime(t *testing.T) {
	const ms = time.Millisecond
	samples := Samples{
		At:     []time.Duration{-ms, 100 * ms, 1900 * ms, 200 * ms, 2000 * ms},
		Took:   []time.Duration{99 * ms, 30 * ms, 10 * ms, 20 * ms, 99 * ms},
		Aborts: []time.Duration{-ms, ms, 2001 * ms},
	}
	spec := Spec{Clients: 1, Time: 2 * time.Second}
	r, err := samples.Summarize(spec)
	if err != nil || r.Rate != 1.5 || r.Aborts != 1 || r.P50 != 20 || r.P99 != 30 || r.Gap != 1700 || !slices.Equal(r.PerSecond, []int{2, 1}) {
		t.Errorf("got %+v, %v", r, err)
	}
	samples.Took = samples.Took[1:]
	if _, err := samples.Summarize(spec); err == nil {
		t.Error("samples of unequal lengths passed")
	}
}
