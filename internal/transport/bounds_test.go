package transport_test

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/transport"
)

func (r *rig) launch(calls int, lane transport.Lane, size int) {
	for range calls {
		r.client.Go(r.Context(), server, lane, make([]byte, size), func([]byte, error) {})
	}
}

func TestClientsCannotStarveServices(t *testing.T) {
	for name, size := range map[string]int{"by count": 10, "by bytes": 100_000} {
		simulate(t, 2*ms, after(time.Second), func(r *rig) {
			r.server.SetServingBound(20, 500_000)
			r.launch(min(20, 500_000/size), transport.ClientLanes, size)
			time.Sleep(100 * ms)
			start := time.Now()
			r.mustFail(r.client, transport.ClientLanes+1, size, transport.ErrOverloaded)
			if took := time.Since(start); took != 2*ms || r.server.Stats().Refusals != 1 {
				t.Errorf("%s: refused after %v; %+v", name, took, r.server.Stats())
			}
			r.echo(size)
			mustEcho(t, r.client, server, transport.ClientLanes, size)
			r.mustRest()
		})
	}
}

func TestLongPollsCannotStarveTransactions(t *testing.T) {
	simulate(t, 2*ms, after(time.Second), func(r *rig) {
		r.server.SetServingBound(4, 500_000)
		r.server.SetWaitingBound(20, 500_000)
		r.launch(20, transport.WaitingLane, 10)
		time.Sleep(100 * ms)
		r.mustFail(r.client, transport.WaitingLane, 10, transport.ErrOverloaded)
		start := time.Now()
		mustEcho(t, r.client, server, transport.OpeningLane, 10)
		if took := time.Since(start); took != time.Second+2*ms {
			t.Errorf("a transaction's first request took %v beside long polls", took)
		}
		r.mustRest()
	})
}

func TestOpenCallsAreBounded(t *testing.T) {
	simulate(t, 2*ms, after(time.Second), func(r *rig) {
		r.client.SetCallingBound(5, 1000)
		r.mustFail(r.client, 0, 1001, transport.ErrOverloaded)
		r.launch(5, transport.ClientLanes, 1)
		r.mustFail(r.client, transport.ClientLanes, 1, transport.ErrOverloaded)
		r.echo(1000)
		r.mustRest()
	})
}

func TestRepliesAreBoundedAtBothEnds(t *testing.T) {
	simulate(t, 2*ms, replyOf(100_000), func(r *rig) {
		r.server.SetServingBound(10, 49_999)
		r.mustFail(r.client, 0, 1, transport.ErrOverloaded)
		r.server.SetServingBound(10, 50_000)
		r.mustAnswer()
		r.mustRest()
		r.client.SetReplyBound(99_999)
		r.mustFail(r.client, 0, 1, transport.ErrOverloaded)
		r.mustRest()
	})
}

func TestCallsToADeadPeerAreCheap(t *testing.T) {
	simulate(t, ms/5, echo, func(r *rig) {
		r.warm()
		r.net.Kill("b")
		r.take("a")
		var timeouts atomic.Int64
		for range 2000 { // 2,000 calls a second, for 10 s
			for range 10 {
				r.client.Go(r.Context(), server, 0, make([]byte, 700), func(_ []byte, err error) {
					if errors.Is(err, transport.ErrTimeout) {
						timeouts.Add(1)
					}
				})
			}
			time.Sleep(5 * ms)
		}
		if sent, queued := len(r.take("a")), r.client.Queued(); sent > 500 || queued > 12_000 {
			t.Errorf("%d datagrams sent, %d queued", sent, queued)
		}
		if r.mustRest(); timeouts.Load() != 20_000 {
			t.Errorf("%d calls timed out", timeouts.Load())
		}
	})
}

func TestDeafCallerDoesNotFillTheServer(t *testing.T) {
	simulate(t, 2*ms, echo, func(r *rig) {
		r.warm()
		r.server.SetServingBound(100, 1<<20)
		r.net.Cut("b", "a")
		for range 300 {
			r.launch(1, 0, 10)
			time.Sleep(100 * ms)
		}
		if r.runs.Load() < 200 || r.server.Stats().Refusals != 0 {
			t.Errorf("%d runs; %+v", r.runs.Load(), r.server.Stats())
		}
		r.mustRest()
	})
}

func TestHalfARequestIsForgotten(t *testing.T) {
	simulate(t, 20*ms, echo, func(r *rig) {
		r.warm()
		r.launch(1, 1, 1<<20)
		time.Sleep(15 * ms)
		if r.net.Kill("a"); r.server.Held().Bytes != 1<<20 {
			t.Errorf("the server holds %+v", r.server.Held())
		}
		r.mustRest()
	})
}

func TestPeersAndSessionsAreBounded(t *testing.T) {
	simulate(t, 2*ms, echo, func(r *rig) {
		r.server.SetChannelBound(3)
		r.client.SetChannelBound(3)
		for i := range 10 {
			r.echo(5000)
			for range 3 {
				mustEcho(t, r.open("c", transport.Options{}), server, 0, 1)
			}
			if _, err := r.client.Call(r.Context(), transport.Peer{Addr: fmt.Sprint("b:", 2+i)}, 0, nil); !errors.Is(err, transport.ErrTimeout) {
				t.Errorf("peer %d: %v", i, err)
			}
		}
		if c, s := r.client.Channels(), r.server.Channels(); c > 3 || s > 3 {
			t.Errorf("%d peers, %d sessions", c, s)
		}
	})
}
