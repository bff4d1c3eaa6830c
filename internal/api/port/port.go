// Package port is the API's one TCP port. It bounds the connections, speaks TLS, and hands
// each connection to one of two servers.
//
// gRPC's own server is several times faster than gRPC through net/http, but serves nothing
// else. So it gets the clients that speak only HTTP/2, as gRPC's do, and net/http the rest.
package port

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
)

// handshakeLimit is how long a new connection may take to show what it speaks.
const handshakeLimit = 10 * time.Second

// Port splits a listener in two.
type Port struct {
	// GRPC and HTTP yield connections whose handshake is done.
	GRPC, HTTP net.Listener

	listener    net.Listener
	certificate *Certificate
	grpc, http  *branch
	// room has an element for each open connection.
	room chan struct{}
	life context.Context
	stop context.CancelFunc
}

// Split takes over a listener. Without a certificate there is no TLS. A connection beyond the
// limit is closed at once, so that its client goes elsewhere.
func Split(listener net.Listener, certificate *Certificate, maxConnections int) *Port {
	p := &Port{listener: listener, certificate: certificate, room: make(chan struct{}, maxConnections)}
	p.life, p.stop = context.WithCancel(context.Background())
	p.grpc = newBranch(p.life, listener.Addr())
	p.http = newBranch(p.life, listener.Addr())
	p.GRPC = p.grpc
	p.HTTP = p.http
	go p.accept()
	return p
}

// Close stops listening. Connections that were handed over stay open.
func (p *Port) Close() error {
	p.stop()
	return p.listener.Close()
}

func (p *Port) accept() {
	for p.life.Err() == nil {
		conn, err := p.listener.Accept()
		if err != nil {
			// Most likely the process is out of files for now.
			_ = peers.Sleep(p.life, 50*time.Millisecond)
			continue
		}
		select {
		case p.room <- struct{}{}:
			go p.handOver(&counted{Conn: conn, leave: sync.OnceFunc(func() { <-p.room })})
		default:
			conn.Close()
		}
	}
}

func (p *Port) handOver(raw net.Conn) {
	ctx, cancel := context.WithTimeout(p.life, handshakeLimit)
	defer cancel()
	keep := context.AfterFunc(ctx, func() { raw.Close() })
	greet := p.greetPlain
	if p.certificate != nil {
		greet = p.greetTLS
	}
	conn, to, err := greet(raw)
	if !keep() || err != nil || !to.offer(conn) {
		raw.Close()
	}
}

func (p *Port) greetPlain(raw net.Conn) (net.Conn, *branch, error) {
	const http2 = "PRI"
	conn := &peeked{raw, bufio.NewReaderSize(raw, 16)}
	start, err := conn.reader.Peek(len(http2))
	if string(start) == http2 {
		return conn, p.grpc, nil
	}
	return conn, p.http, err
}

func (p *Port) greetTLS(raw net.Conn) (net.Conn, *branch, error) {
	to := p.http
	conn := tls.Server(raw, &tls.Config{
		NextProtos: []string{"h2", "http/1.1"},
		// A resumed session would not show a new certificate.
		SessionTicketsDisabled: true,
		GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			if offered := hello.SupportedProtos; slices.Contains(offered, "h2") && !slices.Contains(offered, "http/1.1") {
				to = p.grpc
			}
			return p.certificate.current(), nil
		},
	})
	err := conn.Handshake()
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
		_, _ = io.WriteString(raw, "HTTP/1.0 400 Bad Request\r\n\r\nThis port needs TLS: use https.\n")
	}
	return conn, to, err
}

// counted is a connection that gives up its room when it closes.
type counted struct {
	net.Conn
	leave func()
}

func (c *counted) Close() error {
	c.leave()
	return c.Conn.Close()
}

// peeked is a connection whose first bytes were looked at.
type peeked struct {
	net.Conn
	reader *bufio.Reader
}

func (c *peeked) Read(b []byte) (int, error) { return c.reader.Read(b) }

// branch is a listener that is offered its connections.
type branch struct {
	address net.Addr
	conns   chan net.Conn
	life    context.Context
	stop    context.CancelFunc
}

func newBranch(life context.Context, address net.Addr) *branch {
	b := &branch{address: address, conns: make(chan net.Conn)}
	b.life, b.stop = context.WithCancel(life)
	return b
}

func (b *branch) offer(conn net.Conn) (taken bool) {
	select {
	case b.conns <- conn:
		return true
	case <-b.life.Done():
		return false
	}
}

func (b *branch) Accept() (net.Conn, error) {
	select {
	case conn := <-b.conns:
		return conn, nil
	case <-b.life.Done():
		return nil, net.ErrClosed
	}
}

func (b *branch) Close() error {
	b.stop()
	return nil
}

func (b *branch) Addr() net.Addr { return b.address }
