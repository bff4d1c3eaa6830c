package transport

import (
	"context"
	"fmt"
	"time"
)

// Call sends a request and waits for its reply, which the caller owns. Req
// must stay unmodified until Call returns. If ctx ends, Call returns its error.
func (e *Endpoint) Call(ctx context.Context, to Peer, lane Lane, req []byte) ([]byte, error) {
	wake := e.wakers.Get().(chan struct{})
	defer e.wakers.Put(wake)
	c := &call{wake: wake}
	if err := e.begin(ctx, c, to, lane, req); err != nil {
		return nil, err
	}
	if ended := ctx.Done(); ended == nil {
		<-wake
	} else {
		select {
		case <-wake:
		case <-ended:
			e.abort(c, ctx.Err())
			<-wake
		}
	}
	return c.reply, c.err
}

// Go is Call without the wait. Done runs once, never within Go, and must not
// block. It may start other calls.
func (e *Endpoint) Go(ctx context.Context, to Peer, lane Lane, req []byte, done func([]byte, error)) {
	err := e.begin(ctx, &call{done: done}, to, lane, req)
	if err == nil {
		return
	}
	e.mu.Lock()
	defer e.unlock()
	if e.closed {
		go done(nil, err)
	} else {
		e.tasks.Go(func() { done(nil, err) })
	}
}

func (e *Endpoint) begin(ctx context.Context, c *call, to Peer, lane Lane, req []byte) error {
	if len(req) > MaxMessage {
		return fmt.Errorf("%w: a request of %d bytes exceeds %d", ErrTooLarge, len(req), MaxMessage)
	}
	if lane >= laneCount {
		return fmt.Errorf("lane %d is not below %d", lane, laneCount)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	c.first = message{kind: kindRequest, lane: lane, body: req}
	c.req = &c.first
	now := e.now()
	e.mu.Lock()
	defer e.unlock()
	if e.closing {
		return ErrClosed
	}
	p, err := e.peerFor(to)
	if err == nil {
		err = p.start(c, now)
	}
	if err == nil && c.done != nil && ctx.Done() != nil {
		c.unwatch = context.AfterFunc(ctx, func() { e.abort(c, ctx.Err()) })
	}
	return err
}

func (e *Endpoint) abort(c *call, err error) {
	e.mu.Lock()
	defer e.unlock()
	if c.peer != nil {
		c.peer.finish(c, nil, err)
	}
}

// peerFor finds or makes a peer, and forgets the idle ones if there is no room.
func (e *Endpoint) peerFor(to Peer) (*peer, error) {
	if p := e.peers[to]; p != nil {
		return p, nil
	}
	if len(e.peers) >= e.bounds.peers {
		for _, p := range e.peers {
			if !p.waiting() {
				p.end()
				delete(e.peers, p.to)
				delete(e.byChannel, p.head.channel)
			}
		}
	}
	if len(e.peers) >= e.bounds.peers {
		return nil, fmt.Errorf("%w: calls to %d peers are open", ErrOverloaded, len(e.peers))
	}
	p := &peer{to: to, calls: make(map[callID]*call)}
	p.init(e, p, header{direction: toCallee, channel: channelID(randomID()), target: tagOf(to.Site), site: []byte(e.site)})
	p.site = to.Site
	p.proven = true
	e.peers[to] = p
	e.byChannel[p.head.channel] = p
	return p, nil
}

// queueFinished queues a finished call for unlock.
func (e *Endpoint) queueFinished(c *call) {
	c.next = nil
	if e.finished.last == nil {
		e.finished.first = c
	} else {
		e.finished.last.next = c
	}
	e.finished.last = c
}

// unlock releases the lock and then tells the callers of the calls that
// finished under it, so that they may call again.
func (e *Endpoint) unlock() {
	c := e.finished.first
	if c == nil {
		e.mu.Unlock()
		return
	}
	e.finished.first, e.finished.last = nil, nil
	e.tasks.Add(1)
	defer e.tasks.Done()
	e.mu.Unlock()
	for c != nil {
		next := c.next
		c.next = nil
		if c.unwatch != nil {
			c.unwatch()
		}
		if c.done != nil {
			c.done(c.reply, c.err)
		} else {
			c.wake <- struct{}{}
		}
		c = next
	}
}

// RTT returns the smoothed round trip of the network to a peer, without the
// time that handlers take. It reports false until there is a measurement.
func (e *Endpoint) RTT(to Peer) (time.Duration, bool) {
	e.mu.Lock()
	defer e.unlock()
	if p := e.peers[to]; p != nil {
		return p.rtt.smoothed, p.rtt.known
	}
	return 0, false
}

// Lost reports whether a call to the peer timed out and nothing has been heard since.
func (e *Endpoint) Lost(to Peer) bool {
	e.mu.Lock()
	defer e.unlock()
	p := e.peers[to]
	return p != nil && p.lost
}

// Silence returns how long the peer has owed an acknowledgement and sent nothing
// at all. It is 0 for a peer that is merely slow to reply.
func (e *Endpoint) Silence(to Peer) time.Duration {
	e.mu.Lock()
	defer e.unlock()
	switch p := e.peers[to]; {
	case p == nil:
	case p.flight.len() > 0:
		return e.now() - max(p.flight.front().at, p.seenAt)
	case p.conn == nil && p.oldest != nil: // Its name has not resolved.
		return e.now() - p.oldest.heardAt
	}
	return 0
}

// Receiving reports whether a large reply from the peer is on its way in.
func (e *Endpoint) Receiving(from Peer) bool {
	e.mu.Lock()
	defer e.unlock()
	if p := e.peers[from]; p != nil {
		for c := p.oldest; c != nil; c = c.next {
			if c.partial != nil {
				return true
			}
		}
	}
	return false
}

// Session identifies a caller's session with one process. It changes when another
// process answers at the address, and may change after a long silence.
type Session uint64

// Session returns the present session with a peer, and whether the peer was heard
// within the timeout.
func (e *Endpoint) Session(with Peer) (session Session, recent bool) {
	e.mu.Lock()
	defer e.unlock()
	p := e.peers[with]
	if p == nil || p.head.token == 0 {
		return 0, false
	}
	return Session(p.head.token), e.now()-p.seenAt < e.timeout
}
