package port

import (
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/test/bufconn"
)

func TestConnectionsAreBoundedAndASilentOneGivesUpItsRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener := bufconn.Listen(1 << 10)
		p := Split(listener, nil, 2)
		defer p.Close()
		dial := func(greeting string) net.Conn {
			conn, err := listener.Dial()
			if err != nil {
				t.Fatal(err)
			}
			_, _ = io.WriteString(conn, greeting) // it may be closed already
			synctest.Wait()
			return conn
		}
		accept := func(from net.Listener, greeting string) net.Conn {
			dial(greeting)
			conn, err := from.Accept()
			got := make([]byte, len(greeting))
			if err == nil {
				_, err = io.ReadFull(conn, got)
			}
			if err != nil || string(got) != greeting {
				t.Fatalf("got %q and %v; want %q", got, err, greeting)
			}
			return conn
		}
		closedAfter := func(conn net.Conn, want time.Duration) {
			start := time.Now()
			if _, err := conn.Read(make([]byte, 1)); err == nil || time.Since(start) != want {
				t.Errorf("got %v after %v; want a close after %v", err, time.Since(start), want)
			}
		}

		silent, served := dial(""), accept(p.GRPC, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
		closedAfter(dial("POST"), 0)
		closedAfter(silent, handshakeLimit)
		synctest.Wait()
		accept(p.HTTP, "POST / HTTP/1.1\r\n")
		served.Close()
		served.Close()
		accept(p.HTTP, "PUT")
		closedAfter(dial("POST"), 0)
	})
}
