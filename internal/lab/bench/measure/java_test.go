package main

import (
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
)

func TestJavaIsJudgedByEtcdsBestLikePeak(t *testing.T) {
	const (
		unlike = `{"System": "leader", "Scenario": "peak", "Rows": 100, "Seconds": 2, "Rate": 91}
			{"System": "etcd", "Scenario": "contention", "Rows": 100, "Seconds": 2, "Rate": 92}
			{"System": "etcd", "Scenario": "peak", "Rows": 10, "Seconds": 2, "Rate": 93}
			{"System": "etcd", "Scenario": "peak", "Rows": 100, "Seconds": 1, "Rate": 94}`
		alike = `{"System": "etcd", "Scenario": "peak", "Rows": 100, "Seconds": 2, "Rate": 13}
			{"System": "etcd", "Scenario": "peak", "Rows": 100, "Seconds": 2, "Rate": 9}`
	)
	for records, want := range map[string]float64{"": 0, unlike: 0, unlike + alike: 13} {
		if got, err := etcdPeak(strings.NewReader(records), load.Spec{Rows: 100, Time: 2 * time.Second}); got != want || err != nil {
			t.Errorf("got %v, %v, want %v, from %s", got, err, want, records)
		}
	}
}
