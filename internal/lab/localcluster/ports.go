package localcluster

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
)

// Ports are drawn from below the range that systems hand out to sockets of their
// own accord, so that no client takes one while its service is stopped.
const (
	firstPort = 12000
	portCount = 20000
)

// claims keeps this process's hold on the ports it was given.
var claims struct {
	sync.Mutex
	listeners []net.Listener
}

// FreeAddresses returns loopback addresses whose UDP ports are free. Each is
// claimed, for as long as the process lives, by holding the TCP port of the same
// number, so no caller in this process or another gets it too.
func FreeAddresses(n int) ([]string, error) {
	claims.Lock()
	defer claims.Unlock()
	var addresses []string
	var last error
	for tries := 0; len(addresses) < n; tries++ {
		if tries == 100*n {
			return nil, fmt.Errorf("finding a free port on loopback: %w", last)
		}
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+rand.N(portCount))
		claim, err := net.Listen("tcp", address)
		if err != nil {
			last = err
			continue
		}
		probe, err := net.ListenPacket("udp", address)
		if err == nil {
			err = probe.Close()
		}
		if err != nil {
			last = errors.Join(err, claim.Close())
			continue
		}
		claims.listeners = append(claims.listeners, claim)
		addresses = append(addresses, address)
	}
	return addresses, nil
}
