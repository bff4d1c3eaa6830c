package transport_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/transport"
)

// longTimeout keeps a loaded machine from timing out.
const longTimeout = time.Minute

func serveUDP(t testing.TB, listen string, h transport.Handler) (*transport.Endpoint, transport.Peer) {
	s := open(t, transport.Options{Listen: listen, Site: "b", Handler: h, Timeout: longTimeout})
	return s, transport.Peer{Site: "b", Addr: s.Addr().String()}
}

func TestRealUDP(t *testing.T) {
	client := open(t, transport.Options{Site: "a", Timeout: longTimeout})
	s, to := serveUDP(t, "127.0.0.1:0", echo)
	t.Run("sizes", func(t *testing.T) {
		var wg sync.WaitGroup
		for _, size := range []int{0, 10, 700, 1024, 1025, 10_000, 100_000, 4 << 20} {
			wg.Go(func() { mustEcho(t, client, to, 0, size) })
		}
		wg.Wait()
		if d := s.Stats().Dropped; d != (transport.Drops{Replayed: d.Replayed}) {
			t.Errorf("dropped %+v", d)
		}
		if !client.Addr().Addr().IsLoopback() {
			t.Errorf("the client is bound to %v", client.Addr())
		}
	})
	t.Run("name", func(t *testing.T) {
		mustEcho(t, client, transport.Peer{Addr: fmt.Sprint("localhost:", s.Addr().Port())}, 0, 10)
	})
	t.Run("IPv6", func(t *testing.T) {
		probe, err := net.ListenPacket("udp", "[::1]:0")
		if err != nil {
			t.Skip("no IPv6 loopback:", err)
		}
		probe.Close()
		_, to := serveUDP(t, "[::1]:0", echo)
		mustEcho(t, client, to, 0, 100_000)
	})
	t.Run("WAN", func(t *testing.T) {
		client.SetWAN([]cluster.Link{{A: "a", B: "b", RTT: 20 * ms, Jitter: ms, Loss: 0.05}})
		if took := mustEcho(t, client, to, 0, 100_000); took < 10*ms {
			t.Errorf("took %v", took)
		}
	})
	t.Run("busy port", func(t *testing.T) {
		if _, err := transport.Open(transport.Options{Listen: to.Addr, Keys: keys}); !errors.Is(err, syscall.EADDRINUSE) {
			t.Errorf("got %v", err)
		}
	})
}

func TestOpenRefusesBadOptions(t *testing.T) {
	for _, o := range []transport.Options{{}, {Keys: keys, Timeout: -1}, {Keys: keys, Site: string(make([]byte, 65))}, {Keys: keys, Listen: "no port"}} {
		if e, err := transport.Open(o); err == nil {
			e.Close()
			t.Errorf("%+v was accepted", o)
		}
	}
}

func cpuTime() time.Duration {
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u)
	return time.Duration(u.Utime.Nano() + u.Stime.Nano())
}

// BenchmarkCall reports the processor time of both ends together, on loopback.
func BenchmarkCall(b *testing.B) {
	for _, c := range []struct{ callers, request, reply int }{
		{1, 60, 130}, {1000, 60, 130}, {1000, 750, 20}, {1, 10_000, 20}, {16, 10_000, 20}, {1, 4 << 20, 20},
	} {
		b.Run(fmt.Sprintf("callers=%d/request=%d", c.callers, c.request), func(b *testing.B) {
			req, reply := noise(c.request), noise(c.reply)
			s, to := serveUDP(b, "127.0.0.1:0", func(context.Context, string, []byte) []byte { return reply })
			client := open(b, transport.Options{Site: "a"})
			var started atomic.Int64
			var wg sync.WaitGroup
			b.ReportAllocs()
			b.ResetTimer()
			before := cpuTime()
			for range c.callers {
				wg.Go(func() {
					for started.Add(1) <= int64(b.N) {
						if _, err := client.Call(b.Context(), to, 0, req); err != nil {
							b.Error(err)
						}
					}
				})
			}
			wg.Wait()
			n, cs, ss := float64(b.N), client.Stats(), s.Stats()
			b.ReportMetric(float64(cpuTime()-before)/n, "cpu-ns/op")
			b.ReportMetric(float64(cs.DatagramsSent+ss.DatagramsSent)/n, "datagrams/op")
			b.ReportMetric(float64(cs.Resends+ss.Resends)/n, "resends/op")
		})
	}
}

// BenchmarkEmulatedRoundTrip shows what a lone call takes over a link of 1.5 ms.
func BenchmarkEmulatedRoundTrip(b *testing.B) {
	links := []cluster.Link{{A: "a", B: "b", RTT: 1500 * time.Microsecond}}
	s, to := serveUDP(b, "127.0.0.1:0", echo)
	s.SetWAN(links)
	client := open(b, transport.Options{Site: "a", WAN: links})
	var took []time.Duration
	for b.Loop() {
		took = append(took, mustEcho(b, client, to, 0, 60))
	}
	slices.Sort(took)
	b.ReportMetric(float64(took[len(took)/2].Microseconds()), "p50-µs")
}
