package transport_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/transport"
)

// bySize takes 100 ms for each byte of the request.
func bySize(ctx context.Context, from string, req []byte) []byte {
	return after(time.Duration(len(req))*100*ms)(ctx, from, req)
}

// halfFill occupies half of the client lanes of a server that has room for ten.
func (r *rig) halfFill(d time.Duration) {
	r.server.SetServingBound(10, 1<<20)
	r.launch(5, transport.ClientLanes, int(d/(100*ms)))
	time.Sleep(10 * ms)
}

func TestOpeningRequestsWaitTheirTurn(t *testing.T) {
	simulate(t, 2*ms, bySize, func(r *rig) {
		r.halfFill(3 * timeout)
		var mu sync.Mutex
		var answered []int
		for i := range 50 {
			r.client.Go(r.Context(), server, transport.OpeningLane, make([]byte, 1), func(_ []byte, err error) {
				mu.Lock()
				defer mu.Unlock()
				if answered = append(answered, i); err != nil {
					t.Error(err)
				}
			})
			time.Sleep(ms)
		}
		if took := mustEcho(t, r.client, server, transport.ClientLanes, 0); took != 2*ms {
			t.Errorf("an open transaction's request took %v", took)
		}
		if time.Sleep(2 * timeout); r.runs.Load() != 6 {
			t.Errorf("%d requests ran, want only the 6 of open transactions", r.runs.Load())
		}
		r.mustRest()
		mu.Lock()
		defer mu.Unlock()
		// Five run at a time, and end in any order.
		for i := range answered {
			answered[i] /= 5
		}
		if len(answered) != 50 || !slices.IsSorted(answered) || r.server.Stats().Refusals != 0 {
			t.Errorf("answered in the fives %v; %+v", answered, r.server.Stats())
		}
	})
}

func TestOpeningRequestIsNotStarved(t *testing.T) {
	simulate(t, 2*ms, bySize, func(r *rig) {
		r.halfFill(time.Minute)
		go func() {
			for range 20 {
				time.Sleep(time.Second)
				r.launch(1, transport.ClientLanes, 0)
			}
		}()
		if took := mustEcho(t, r.client, server, transport.OpeningLane, 0); took < 5*timeout || took > 6*timeout {
			t.Errorf("it took %v, want five timeouts", took)
		}
		time.Sleep(time.Minute)
		r.mustRest()
	})
}

func TestAdmissionQueueIsBoundedAndEmptiedOnClose(t *testing.T) {
	simulate(t, 2*ms, bySize, func(r *rig) {
		r.halfFill(time.Minute)
		r.server.SetAdmissionBound(1)
		waited := make(chan error, 1)
		r.client.Go(r.Context(), server, transport.OpeningLane, nil, func(_ []byte, err error) { waited <- err })
		r.mustFail(r.client, transport.OpeningLane, 0, transport.ErrOverloaded)
		if err := r.server.Close(); err != nil {
			t.Fatal(err)
		}
		if err := <-waited; !errors.Is(err, transport.ErrOverloaded) || r.runs.Load() != 5 {
			t.Errorf("got %v after %d runs, want a refusal", err, r.runs.Load())
		}
		r.mustRest()
	})
}
