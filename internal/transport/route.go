package transport

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// resolveLimit bounds one lookup of a name.
const resolveLimit = 10 * time.Second

// route is what is known of where a peer is.
type route struct {
	addrs     []netip.AddrPort
	err       error // why the name did not resolve, or no socket reaches it
	resolving bool
	retryAt   time.Duration
}

// unanswered tries the peer's other addresses, and looks its name up again.
func (p *peer) unanswered(now time.Duration) {
	if p.probes >= silentAfter {
		p.resolve(now)
	}
	// An address that has answered is left only after a good part of the timeout.
	if !p.rtt.known || p.probes >= silentAfter && now-p.progressAt >= p.e.timeout/8 {
		p.useFrom(slices.Index(p.route.addrs, p.addr) + 1)
	}
}

// resolve starts a lookup, unless one is running or was made a moment ago.
func (p *peer) resolve(now time.Duration) {
	e, r := p.e, &p.route
	if r.resolving || now < r.retryAt || e.closing {
		return
	}
	r.retryAt = now + e.timeout/4
	if addr, err := netip.ParseAddrPort(p.to.Addr); err == nil && e.network == (udp{}) {
		p.resolved([]netip.AddrPort{addr}, nil)
		return
	}
	r.resolving = true
	e.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(e.ctx, resolveLimit)
		defer cancel()
		addrs, err := e.network.Resolve(ctx, p.to.Addr)
		e.mu.Lock()
		defer e.unlock()
		r.resolving = false
		if !p.ended {
			p.resolved(addrs, err)
			p.sendOrSetTimer(e.now())
		}
	})
}

// resolved keeps the old addresses if the lookup failed.
func (p *peer) resolved(addrs []netip.AddrPort, err error) {
	if err == nil && len(addrs) == 0 {
		err = fmt.Errorf("%q has no address", p.to.Addr)
	}
	p.route.err = err
	if err != nil {
		return
	}
	p.route.addrs = p.route.addrs[:0]
	for _, a := range addrs {
		p.route.addrs = append(p.route.addrs, unmapped(a))
	}
	if !slices.Contains(p.route.addrs, p.addr) {
		p.useFrom(0)
	}
}

// useFrom moves to the first address, from the given index on, that a socket can reach.
func (p *peer) useFrom(index int) {
	var err error
	for i := range p.route.addrs {
		addr := p.route.addrs[(index+i)%len(p.route.addrs)]
		var conn PacketConn
		if conn, err = p.e.socketFor(addr); err == nil {
			p.conn, p.addr = conn, addr
			return
		}
	}
	p.route.err = err
}
