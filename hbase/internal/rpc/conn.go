package rpc

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"sync"
	"time"
)

type service string

const (
	clientService service = "ClientService"
	masterService service = "MasterService"
	adminService  service = "AdminService" // of a region server
)

type endpoint struct {
	addr    string
	service service
}

type callID uint32

// maxCalls bounds a connection's unanswered calls, well within a server's queue.
const maxCalls = 64

// brokenError is why a connection ended.
type brokenError struct{ error }

func (e *brokenError) Unwrap() error { return e.error }

// conn carries concurrent calls to one server. Any fault ends it, with all its calls.
type conn struct {
	endpoint
	life  context.Context
	end   context.CancelCauseFunc
	slots chan struct{} // a token for each unanswered call
	queue chan *call

	mu      sync.Mutex
	lastID  callID
	pending map[callID]*call
}

type call struct {
	request
	id callID
	// watchdog outlasts a caller that gives up, so that a silent connection always ends.
	watchdog *time.Timer
	reply    chan reply
}

// connect returns at once; calls wait for the dial.
func (c *Client) connect(to endpoint) *conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	if n := c.conns[to]; n != nil && n.life.Err() == nil {
		return n
	}
	n := &conn{
		endpoint: to,
		slots:    make(chan struct{}, maxCalls),
		queue:    make(chan *call, maxCalls),
		pending:  map[callID]*call{},
	}
	n.life, n.end = context.WithCancelCause(c.life)
	c.conns[to] = n
	go func() {
		n.fail(n.run(c.quorum.dial))
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.conns[to] == n {
			delete(c.conns, to)
		}
	}()
	return n
}

func (n *conn) fail(err error) { n.end(&brokenError{err}) }

func (n *conn) run(dial Dialer) error {
	ctx, cancel := context.WithTimeout(n.life, connectTimeout)
	socket, err := dial(ctx, "tcp", n.addr)
	cancel()
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return fmt.Errorf("HBase advertises this name, so it must resolve here: %w", err)
	} else if err != nil {
		return err
	}
	context.AfterFunc(n.life, func() { socket.Close() })
	go func() { n.fail(n.read(bufio.NewReaderSize(socket, 64<<10))) }()
	return n.write(bufio.NewWriterSize(socket, 64<<10))
}

func (n *conn) write(w *bufio.Writer) error {
	// The writer keeps its first error for Flush.
	_, _ = w.Write(greeting(n.service))
	for {
		select {
		case <-n.life.Done():
			return context.Cause(n.life)
		case c := <-n.queue:
			for _, part := range [][]byte{c.prefix(c.id), c.param, c.block} {
				_, _ = w.Write(part)
			}
		}
		if len(n.queue) == 0 {
			if err := w.Flush(); err != nil {
				return err
			}
		}
	}
}

func (n *conn) read(r *bufio.Reader) error {
	for {
		frame, err := readFrame(r)
		if err != nil {
			return fmt.Errorf("connection lost: %w", err)
		}
		answer, err := decodeReply(frame)
		if err != nil {
			return err
		}
		n.mu.Lock()
		c := n.pending[answer.id]
		delete(n.pending, answer.id)
		n.mu.Unlock()
		switch {
		case c != nil:
			c.watchdog.Stop()
			c.reply <- answer
			<-n.slots
		case answer.exception != nil: // the server refuses the connection, as one that wants Kerberos does
			return answer.exception
		default:
			return errMalformed
		}
	}
}

// send queues a call. The caller holds a slot, so the queue has room.
func (n *conn) send(r request) *call {
	c := &call{request: r, reply: make(chan reply, 1)}
	c.watchdog = time.AfterFunc(replyTimeout, func() { n.fail(errFrozen) })
	n.mu.Lock()
	n.lastID = n.lastID%math.MaxInt32 + 1
	c.id = n.lastID
	n.pending[c.id] = c
	n.mu.Unlock()
	select {
	case n.queue <- c:
	case <-n.life.Done():
	}
	return c
}

// post sends a call whose answer does not matter, unless it would have to wait.
func (n *conn) post(r request) {
	select {
	case n.slots <- struct{}{}:
		n.send(r)
	default:
	}
}

// call makes one attempt, and has read decode the reply. Its errors name the server.
func (n *conn) call(ctx context.Context, r request, read func(reply) error) error {
	answer, err := n.exchange(ctx, r)
	if err == nil && answer.exception != nil {
		err = answer.exception
	}
	if err == nil && read != nil {
		err = read(answer)
	}
	if err != nil {
		return at(n.addr, err)
	}
	return nil
}

func (n *conn) exchange(ctx context.Context, r request) (reply, error) {
	slots := n.slots
	var answered chan reply
	for {
		select {
		case slots <- struct{}{}:
			slots, answered = nil, n.send(r).reply
		case answer := <-answered:
			return answer, nil
		case <-n.life.Done():
			return reply{}, context.Cause(n.life)
		case <-ctx.Done():
			return reply{}, ctx.Err()
		}
	}
}
