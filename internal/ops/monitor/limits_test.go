package monitor

import (
	"errors"
	"net"
	"net/http"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
)

func TestEveryPathAnswersWhileTheStoreHangs(t *testing.T) {
	w := watch(t, false)
	w.check(w.put("one"))
	w.await("readyz", 200)
	// As on a frozen disk, no deadline ends these calls.
	thawed := make(chan struct{})
	thaw := sync.OnceFunc(func() { close(thawed) })
	defer thaw()
	w.disks["a"].Intercept(func(memstore.Op) error {
		<-thawed
		return nil
	})
	// More requests than may be in progress at once, so none of them may stay.
	for range 2 * maxRequests {
		w.await("readyz", 503, "store")
	}
	w.await("healthz", 200)
	w.await("metrics", 200, `^paxoscp_commits_total{site="a"} 1$`)
	w.await("", 200, "2 of 3 sites vote", ", at level 2,", `wide">level 2<`)
	thaw()
	w.await("readyz", 200)
}

func TestNewConnectionsDisplaceIdleOnes(t *testing.T) {
	w := watch(t, false)
	var conns []net.Conn
	for range maxConnections + 1 {
		conn, err := net.Dial("tcp", w.address.String())
		w.check(err)
		defer conn.Close()
		conns = append(conns, conn)
	}
	w.await("healthz", 200)
	for i, closed := range map[int]bool{0: true, maxConnections: false} {
		w.check(conns[i].SetReadDeadline(time.Now().Add(time.Second)))
		if _, err := conns[i].Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) == closed {
			t.Errorf("connection %d gives %v", i, err)
		}
	}
}

func TestBusyConnectionsAreDisplacedLast(t *testing.T) {
	cs := newConnections(2 * fileShare)
	busy, idle, third, fourth := new(net.TCPConn), new(net.TCPConn), new(net.TCPConn), new(net.TCPConn)
	for i, step := range []struct {
		conn      net.Conn
		state     http.ConnState
		displaces net.Conn
	}{
		{busy, http.StateNew, nil}, {busy, http.StateActive, nil}, {idle, http.StateNew, nil},
		{third, http.StateNew, idle}, {idle, http.StateActive, nil}, {third, http.StateActive, nil},
		{fourth, http.StateNew, busy}, {third, http.StateClosed, nil}, {third, http.StateNew, nil},
	} {
		if got := cs.move(step.conn, step.state); got != step.displaces {
			t.Errorf("step %d displaces the wrong connection", i)
		}
	}
}
