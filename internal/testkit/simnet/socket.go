package simnet

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sort"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/paxoscp/paxoscp/internal/transport"
)

const (
	// maxInbox datagrams may be on their way to a socket. More are dropped.
	maxInbox = 1 << 14
	// firstEphemeral is the lowest port given for port 0.
	firstEphemeral = 32768
)

// host is one life of a machine.
type host struct {
	net  *Net
	name string
	ip   netip.Addr
	dead bool
}

func splitAddr(addr string) (string, uint16, error) {
	name, digits, err := net.SplitHostPort(addr)
	if err != nil {
		return "", 0, err
	}
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("address %q: %w", addr, err)
	}
	return name, uint16(port), nil
}

func (h *host) Listen(addr string) (transport.PacketConn, error) {
	_, port, err := splitAddr(addr)
	if err != nil {
		return nil, err
	}
	n := h.net
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &socket{host: h, addr: netip.AddrPortFrom(h.ip, port)}
	s.changed.L = &n.mu
	if h.dead {
		return s, nil
	}
	for tries := 0; port == 0 && tries < firstEphemeral; tries++ {
		n.lastPort++
		s.addr = netip.AddrPortFrom(h.ip, n.lastPort|firstEphemeral)
		if n.sockets[s.addr] == nil {
			break
		}
	}
	if n.sockets[s.addr] != nil {
		return nil, fmt.Errorf("listen on %s: %w", addr, syscall.EADDRINUSE)
	}
	n.sockets[s.addr] = s
	if port != 0 {
		n.bound[addr] = s.addr
	}
	return s, nil
}

func (h *host) Resolve(_ context.Context, addr string) ([]netip.AddrPort, error) {
	name, port, err := splitAddr(addr)
	if err != nil {
		return nil, err
	}
	h.net.mu.Lock()
	defer h.net.mu.Unlock()
	if found, ok := h.net.bound[addr]; ok {
		return []netip.AddrPort{found}, nil
	}
	ip, known := h.net.ips[name]
	if !known {
		if ip, err = netip.ParseAddr(name); err != nil {
			return nil, &net.DNSError{Err: "no such host", Name: name, IsNotFound: true}
		}
	}
	return []netip.AddrPort{netip.AddrPortFrom(ip, port)}, nil
}

// socket is guarded by the network's lock.
type socket struct {
	host    *host
	addr    netip.AddrPort
	inbox   []arrival // by time, then in the order of sending
	changed sync.Cond
	timer   *time.Timer
	closed  bool
}

type arrival struct {
	at   time.Time
	from netip.AddrPort
	data []byte
}

func (s *socket) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	n := s.host.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if s.closed {
		return 0, net.ErrClosed
	}
	if target := n.sockets[to]; target != nil && !s.host.dead {
		l, now := n.link(pair{s.host.name, target.host.name}), time.Now()
		for range l.copies() {
			target.expect(arrival{now.Add(l.delay()), s.addr, bytes.Clone(b)}, now)
		}
	}
	return len(b), nil
}

func (s *socket) expect(a arrival, now time.Time) {
	if len(s.inbox) >= maxInbox {
		return
	}
	i := sort.Search(len(s.inbox), func(i int) bool { return s.inbox[i].at.After(a.at) })
	s.inbox = slices.Insert(s.inbox, i, a)
	if i == 0 {
		s.wakeIn(a.at.Sub(now))
	}
}

func (s *socket) wakeIn(d time.Duration) {
	switch {
	case d <= 0:
		s.changed.Broadcast()
	case s.timer != nil:
		s.timer.Reset(d)
	default:
		s.timer = time.AfterFunc(d, func() {
			s.changed.L.Lock()
			defer s.changed.L.Unlock()
			s.changed.Broadcast()
		})
	}
}

func (s *socket) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	s.changed.L.Lock()
	defer s.changed.L.Unlock()
	for ; !s.closed; s.changed.Wait() {
		if len(s.inbox) == 0 {
			continue
		}
		a := s.inbox[0]
		if wait := time.Until(a.at); wait > 0 {
			s.wakeIn(wait)
			continue
		}
		s.inbox[0], s.inbox = arrival{}, s.inbox[1:]
		return copy(b, a.data), a.from, nil
	}
	return 0, netip.AddrPort{}, net.ErrClosed
}

func (s *socket) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.addr) }

func (s *socket) Close() error {
	n := s.host.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.sockets[s.addr] == s {
		delete(n.sockets, s.addr)
	}
	if s.timer != nil {
		s.timer.Stop()
	}
	s.closed, s.inbox = true, nil
	s.changed.Broadcast()
	return nil
}
