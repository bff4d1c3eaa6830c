package simnet

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/transport"
)

const ms = time.Millisecond

func listen(t *testing.T, n *Net, name string) transport.PacketConn {
	t.Helper()
	conn, err := n.Host(name).Listen(name + ":1")
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

type receipt struct {
	number int
	after  time.Duration
}

// exchange sends count numbered datagrams at once, and closes the receiver a minute later.
func exchange(from, to transport.PacketConn, count int) (got []receipt) {
	start := time.Now()
	for i := range count {
		_, _ = from.WriteToUDPAddrPort(binary.BigEndian.AppendUint16(nil, uint16(i)), netip.MustParseAddrPort(to.LocalAddr().String()))
	}
	time.AfterFunc(time.Minute, func() { to.Close() })
	for buf := make([]byte, 2); ; {
		if _, _, err := to.ReadFromUDPAddrPort(buf); err != nil {
			return got
		}
		got = append(got, receipt{int(binary.BigEndian.Uint16(buf)), time.Since(start)})
	}
}

func inOrder(got []receipt) bool {
	return slices.IsSortedFunc(got, func(a, b receipt) int { return a.number - b.number })
}

func TestEachFault(t *testing.T) {
	for _, c := range []struct {
		faults      Faults
		least, most int
		ordered     bool
		last        time.Duration // the last arrival is within the last fifth of this
	}{
		{Faults{}, 1000, 1000, true, 0},
		{Faults{Delay: 5 * ms}, 1000, 1000, true, 5 * ms},
		{Faults{Delay: 5 * ms, Jitter: 5 * ms}, 1000, 1000, false, 10 * ms},
		{Faults{Loss: 0.3}, 650, 750, true, 0},
		{Faults{Duplicate: 0.3}, 1250, 1350, true, 0},
		{Faults{Straggle: 0.05, StraggleFor: time.Second}, 1000, 1000, false, time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			n := New(1)
			n.Set("a", "b", c.faults)
			got := exchange(listen(t, n, "a"), listen(t, n, "b"), 1000)
			last := got[len(got)-1].after
			if len(got) < c.least || len(got) > c.most || inOrder(got) != c.ordered || last > c.last || last < c.last*4/5 {
				t.Errorf("%+v: %d arrived, the last after %v; in order: %v", c.faults, len(got), last, inOrder(got))
			}
		})
	}
}

func TestSeedFixesTheFaults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run := func(seed uint64, elsewhere int) []receipt {
			n := New(seed)
			n.SetDefault(Faults{Jitter: ms, Loss: 0.2, Duplicate: 0.2})
			a := listen(t, n, "a")
			exchange(a, listen(t, n, "c"), elsewhere)
			return exchange(a, listen(t, n, "b"), 100)
		}
		if !slices.Equal(run(1, 0), run(1, 50)) || slices.Equal(run(1, 0), run(2, 0)) {
			t.Error("the faults do not follow the seed alone")
		}
	})
}

func TestCutIsOneWayAndHealKeepsDelays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1)
		n.SetDefault(Faults{Delay: 5 * ms})
		n.Cut("a", "b")
		a, want := listen(t, n, "a"), []receipt{{0, 5 * ms}}
		if got := exchange(a, listen(t, n, "b"), 1); got != nil {
			t.Errorf("through the cut: %v", got)
		}
		b := listen(t, n, "b")
		if got := exchange(b, a, 1); !slices.Equal(got, want) {
			t.Errorf("against the cut: %v", got)
		}
		n.Heal()
		if got := exchange(listen(t, n, "a"), b, 1); !slices.Equal(got, want) {
			t.Errorf("healed: %v", got)
		}
	})
}

func TestKill(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1)
		n.SetDefault(Faults{Delay: 5 * ms})
		old, a, b := n.Host("b"), listen(t, n, "a"), listen(t, n, "b")
		if _, err := old.Listen(":1"); !errors.Is(err, syscall.EADDRINUSE) {
			t.Errorf("a second Listen: %v", err)
		}
		rebooted := make(chan transport.PacketConn, 1)
		time.AfterFunc(ms, func() {
			n.Kill("b")
			rebooted <- listen(t, n, "b")
		})
		late := exchange(a, b, 1) // It is under way at the kill, and closes the old socket later.
		if got := exchange(a, <-rebooted, 1); late != nil || len(got) != 1 {
			t.Errorf("the dead host got %v and the rebooted one %v", late, got)
		}
		ghost, _ := old.Listen(":0")
		if got := exchange(ghost, a, 1); got != nil {
			t.Errorf("the dead host sent %v", got)
		}
	})
}

func TestEndpointsWorkUnderEverySeed(t *testing.T) {
	keys, echo := []cluster.Key{{}}, func(_ context.Context, _ string, req []byte) []byte { return req }
	for seed := range uint64(100) {
		synctest.Test(t, func(t *testing.T) {
			n := New(seed)
			n.SetDefault(Faults{Delay: 10 * ms, Jitter: 5 * ms, Loss: 0.05, Duplicate: 0.05, Straggle: 0.01, StraggleFor: time.Minute})
			server, err := transport.Open(transport.Options{Network: n.Host("b"), Listen: ":1", Keys: keys, Handler: echo})
			client, err2 := transport.Open(transport.Options{Network: n.Host("a"), Keys: keys})
			if err != nil || err2 != nil {
				t.Fatal(err, err2)
			}
			defer server.Close()
			defer client.Close()
			for size := range 100 {
				if reply, err := client.Call(t.Context(), transport.Peer{Addr: "b:1"}, 0, make([]byte, size*12)); err != nil || len(reply) != size*12 {
					t.Errorf("seed %d: %d bytes of %d; error %v", seed, len(reply), size*12, err)
				}
				time.Sleep(2 * time.Second)
			}
		})
	}
}
