package formats

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/transport"
)

// The tests of package transport pin a datagram's content, and this one its seal.
func TestSealedDatagram1(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		datagram := golden(t, "wire1.txt", "datagram", func() []byte { return firstDatagram(t) })

		network, heard := simnet.New(1), make(chan string, 1)
		service, err := transport.Open(transport.Options{
			Network: network.Host("a"), Listen: address, Site: "a", Cluster: config.ID, Keys: config.Keys,
			Handler: func(_ context.Context, from string, request []byte) []byte {
				heard <- from + ": " + string(request)
				return nil
			},
		})
		must(t, err)
		defer service.Close()
		host := network.Host("b")
		socket, err := host.Listen("b:7400")
		must(t, err)
		defer socket.Close()
		to, err := host.Resolve(t.Context(), address)
		must(t, err)
		_, err = socket.WriteToUDPAddrPort(datagram, to[0])
		must(t, err)

		select {
		case request := <-heard:
			equal(t, "request", request, "b: hello")
		case <-time.After(time.Second):
			t.Errorf("the datagram was not served: %+v", service.Stats())
		}
	})
}

// firstDatagram returns what a caller at site b sends to open a call to site a.
func firstDatagram(t *testing.T) []byte {
	network := simnet.New(1)
	socket, err := network.Host("a").Listen(address)
	must(t, err)
	defer socket.Close()
	caller, err := transport.Open(transport.Options{Network: network.Host("b"), Site: "b", Cluster: config.ID, Keys: config.Keys})
	must(t, err)
	defer caller.Close()
	caller.Go(t.Context(), transport.Peer{Site: "a", Addr: address}, transport.ClientLanes, []byte("hello"), func([]byte, error) {})
	buffer := make([]byte, 1200)
	n, _, err := socket.ReadFromUDPAddrPort(buffer)
	must(t, err)
	return buffer[:n]
}
