package monitor

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/txservice"
)

// rateSeconds is how far back the page's chart goes.
const rateSeconds = 120

// rate is transactions per second.
type rate struct{ commits, aborts float64 }

// rates samples the services' counters once a second.
type rates struct {
	mu      sync.Mutex
	samples []rate // the oldest first
}

func (r *rates) run(ctx context.Context, running func() []*txservice.Service) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	before, then := readStats(running()), time.Now()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		after, now := readStats(running()), time.Now()
		r.add(rateBetween(before, after, now.Sub(then)))
		before, then = after, now
	}
}

func readStats(services []*txservice.Service) map[*txservice.Service]txservice.Stats {
	stats := map[*txservice.Service]txservice.Stats{}
	for _, service := range services {
		stats[service] = service.Stats()
	}
	return stats
}

// rateBetween adds up aborts, which each service counts for its own clients. All
// see every commit, so there it takes the median, which one that is catching up
// does not sway.
func rateBetween(before, after map[*txservice.Service]txservice.Stats, elapsed time.Duration) rate {
	var commits []uint64
	var aborts uint64
	for service, now := range after {
		if then, ok := before[service]; ok {
			commits, aborts = append(commits, now.Commits-then.Commits), aborts+now.Aborts-then.Aborts
		}
	}
	if len(commits) == 0 {
		return rate{}
	}
	slices.Sort(commits)
	return rate{float64(commits[len(commits)/2]) / elapsed.Seconds(), float64(aborts) / elapsed.Seconds()}
}

func (r *rates) add(sample rate) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.samples = append(r.samples[max(0, len(r.samples)+1-rateSeconds):], sample)
}

func (r *rates) history() []rate {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.samples)
}
