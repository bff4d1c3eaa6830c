package transport_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/transport"
)

const (
	ms      = time.Millisecond
	timeout = cluster.DefaultTimeout
)

var (
	keys   = []cluster.Key{{1}}
	server = transport.Peer{Site: "b", Addr: "b:1"}
)

func echo(_ context.Context, _ string, req []byte) []byte { return req }

// after returns a handler that echoes after a delay.
func after(d time.Duration) transport.Handler {
	return func(ctx context.Context, _ string, req []byte) []byte {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
		return req
	}
}

// replyOf returns a handler whose replies have the given size.
func replyOf(size int) transport.Handler {
	return func(context.Context, string, []byte) []byte { return make([]byte, size) }
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8)}).Read(b)
	return b
}

// rig is a client at site a and a server at site b, in virtual time.
type rig struct {
	*testing.T
	net            *simnet.Net
	client, server *transport.Endpoint
	handler        transport.Handler
	runs           atomic.Int64

	mu   sync.Mutex
	sent map[string][][]byte // by host
	lose map[string]int      // by host: how many of its next datagrams
}

func simulate(t *testing.T, rtt time.Duration, h transport.Handler, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, net: simnet.New(1), handler: h, sent: map[string][][]byte{}, lose: map[string]int{}}
		r.net.SetDefault(simnet.Faults{Delay: rtt / 2})
		r.server, r.client = r.serve("b"), r.open("a", transport.Options{Site: "a"})
		test(r)
	})
}

// serve starts a server of site b, at the address of server, on any host.
func (r *rig) serve(host string) *transport.Endpoint {
	return r.open(host, transport.Options{Site: "b", Listen: server.Addr, Handler: func(ctx context.Context, from string, req []byte) []byte {
		r.runs.Add(1)
		return r.handler(ctx, from, req)
	}})
}

func (r *rig) open(host string, o transport.Options) *transport.Endpoint {
	if o.Network == nil {
		o.Network = tapNetwork{r.net.Host(host), r, host}
	}
	return open(r.T, o)
}

func open(t testing.TB, o transport.Options) *transport.Endpoint {
	t.Helper()
	if o.Keys == nil {
		o.Keys = keys
	}
	e, err := transport.Open(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { e.Close() })
	return e
}

// echo makes a call that must be echoed, and returns how long it took.
func (r *rig) echo(size int) time.Duration {
	r.Helper()
	return mustEcho(r.T, r.client, server, 0, size)
}

func mustEcho(t testing.TB, e *transport.Endpoint, to transport.Peer, lane transport.Lane, size int) time.Duration {
	t.Helper()
	req, start := noise(size), time.Now()
	if reply, err := e.Call(context.Background(), to, lane, req); err != nil || !bytes.Equal(reply, req) {
		t.Errorf("call of %d bytes: got %d bytes, error %v", size, len(reply), err)
	}
	return time.Since(start)
}

// warm lets both ends measure the round trip, and waits for quiet.
func (r *rig) warm() {
	for range 20 {
		r.echo(1)
	}
	time.Sleep(time.Second)
	r.runs.Store(0)
}

// mustFail returns the error's text.
func (r *rig) mustFail(e *transport.Endpoint, lane transport.Lane, size int, want error) string {
	r.Helper()
	_, err := e.Call(r.Context(), server, lane, make([]byte, size))
	if !errors.Is(err, want) {
		r.Fatalf("got error %v, want %v", err, want)
	}
	return err.Error()
}

// mustAnswer makes an empty call that must succeed.
func (r *rig) mustAnswer() {
	r.Helper()
	if _, err := r.client.Call(r.Context(), server, 0, nil); err != nil {
		r.Fatal(err)
	}
}

// mustRest checks that both ends let go of everything, timers included.
func (r *rig) mustRest() {
	r.Helper()
	time.Sleep(4 * timeout)
	if c, s := r.client.Held(), r.server.Held(); c != (transport.Held{}) || s != (transport.Held{}) {
		r.Errorf("at rest, the client holds %+v and the server %+v", c, s)
	}
}

func (r *rig) loseNext(host string, n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lose[host] = n
}

// take returns and forgets the datagrams that a host has sent.
func (r *rig) take(host string) [][]byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	sent := r.sent[host]
	r.sent[host] = nil
	return sent
}

// inject sends datagrams from a new socket on another host, and returns the bytes that come back.
func (r *rig) inject(to netip.AddrPort, datagrams ...[]byte) (answered int) {
	conn, err := r.net.Host("other").Listen(":0")
	if err != nil {
		r.Fatal(err)
	}
	for _, d := range datagrams {
		if _, err := conn.WriteToUDPAddrPort(d, to); err != nil {
			r.Error(err)
		}
	}
	time.AfterFunc(2*timeout, func() { conn.Close() })
	for buf := make([]byte, 2000); ; {
		n, _, err := conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return answered
		}
		answered += n
	}
}

// tapNetwork records datagrams, checks their size, and loses those that the test picks.
type tapNetwork struct {
	transport.Network
	rig  *rig
	host string
}

type tapConn struct {
	transport.PacketConn
	tapNetwork
}

func (n tapNetwork) Listen(addr string) (transport.PacketConn, error) {
	conn, err := n.Network.Listen(addr)
	return tapConn{conn, n}, err
}

func (c tapConn) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	r := c.rig
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(b) > 1200 {
		r.Errorf("a datagram has %d bytes", len(b))
	}
	r.sent[c.host] = append(r.sent[c.host], bytes.Clone(b))
	if r.lose[c.host] > 0 {
		r.lose[c.host]--
		return len(b), nil
	}
	return c.PacketConn.WriteToUDPAddrPort(b, to)
}
