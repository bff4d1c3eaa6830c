package transport_test

import (
	"context"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/transport"
)

func TestOneLostDatagramCostsAboutARoundTrip(t *testing.T) {
	const work = 200 * ms
	for _, rtt := range []time.Duration{ms / 5, 90 * ms} {
		for _, loser := range []string{"a", "b"} {
			simulate(t, rtt, after(work), func(r *rig) {
				r.warm()
				if loser == "a" {
					r.loseNext("a", 1)
				} else {
					time.AfterFunc(work+rtt/2-ms, func() { r.loseNext("b", 1) })
				}
				if cost := r.echo(1) - work - rtt; cost < rtt || cost > rtt+rtt/10+5*ms || r.runs.Load() != 1 {
					t.Errorf("round trip %v: a loss at %s cost %v, with %d runs", rtt, loser, cost, r.runs.Load())
				}
			})
		}
	}
}

// crowd makes calls from many goroutines at once.
func (r *rig) crowd(callers, calls int, size func() int) {
	var wg sync.WaitGroup
	for i := range callers {
		wg.Go(func() {
			for range calls {
				mustEcho(r.T, r.client, server, transport.Lane(i%16), size())
			}
		})
	}
	wg.Wait()
}

func TestNoResendStorms(t *testing.T) {
	uneven := func(_ context.Context, _ string, req []byte) []byte {
		time.Sleep(20*ms + rand.N(180*ms))
		return req
	}
	simulate(t, ms/5, uneven, func(r *rig) {
		resends := func() uint64 { return r.client.Stats().Resends + r.server.Stats().Resends }
		small := func() int { return 60 }
		if r.crowd(100, 20, small); resends() != 0 {
			t.Errorf("slow handlers caused %d resends", resends())
		}
		// A sudden queue, as when the processors are saturated.
		time.AfterFunc(500*ms, func() { r.net.SetDefault(simnet.Faults{Delay: 30 * ms}) })
		if r.crowd(100, 20, small); resends() > 40 {
			t.Errorf("a jump in delay caused %d resends in 2,000 calls", resends())
		}
	})
}

func TestLargeMessagesUnderLoss(t *testing.T) {
	simulate(t, 0, echo, func(r *rig) {
		r.net.SetDefault(simnet.Faults{Delay: 45 * ms, Loss: 0.05})
		took := r.echo(4 << 20)
		resends := r.client.Stats().Resends + r.server.Stats().Resends
		t.Logf("4 MiB each way took %v, with %d resends", took, resends)
		if took > 4*time.Second || resends > 2*4096/10 || r.runs.Load() != 1 {
			t.Errorf("took %v, with %d resends and %d runs", took, resends, r.runs.Load())
		}
		r.mustRest()
	})
}

func TestLargeMessageHoldsUpOnlyItsLane(t *testing.T) {
	simulate(t, 90*ms, echo, func(r *rig) {
		r.warm()
		r.client.Go(r.Context(), server, 1, noise(transport.MaxMessage), func([]byte, error) {})
		time.Sleep(ms)
		if small, other := r.echo(100), r.echo(10_000); small != 90*ms || other > 180*ms {
			t.Errorf("a small call took %v, and one in another lane %v", small, other)
		}
	})
}

func TestWaitingForTheWindowIsNoTimeout(t *testing.T) {
	simulate(t, 800*ms, echo, func(r *rig) {
		var wg sync.WaitGroup
		for range 2 {
			wg.Go(func() {
				if took := r.echo(1 << 20); took < 2*timeout {
					t.Errorf("took %v, too little to show anything", took)
				}
			})
		}
		wg.Wait()
	})
}

func TestEveryFaultAtOnce(t *testing.T) {
	simulate(t, 0, after(5*ms), func(r *rig) {
		r.net.SetDefault(simnet.Faults{Delay: 5 * ms, Jitter: 10 * ms, Loss: 0.1, Duplicate: 0.1, Straggle: 0.02, StraggleFor: 3 * timeout})
		r.crowd(40, 40, func() int { return rand.N(1 << rand.N(15)) })
		if r.runs.Load() != 40*40 {
			t.Errorf("%d runs for %d calls", r.runs.Load(), 40*40)
		}
		time.Sleep(3 * timeout)
		r.mustRest()
	})
}

func TestSmallMessagesShareDatagrams(t *testing.T) {
	simulate(t, 2*ms, echo, func(r *rig) {
		// A short outage makes the calls queue, whatever the scheduler does.
		r.warm()
		r.net.Cut("a", "b")
		r.client.Go(r.Context(), server, 0, nil, func([]byte, error) {})
		time.Sleep(200 * ms)
		r.net.Heal()
		r.take("a")
		r.crowd(1000, 1, func() int { return 60 })
		if n := len(r.take("a")); n > 300 {
			t.Errorf("1,000 queued calls took %d datagrams", n)
		}
	})
}
