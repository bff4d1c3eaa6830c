package transport

import (
	"bytes"
	"fmt"
	"time"
)

// peer is the calling end of a channel.
type peer struct {
	channel
	to    Peer
	route route

	calls map[callID]*call
	// The open calls also form a list, so that sweeps are in a repeatable order.
	oldest, newest *call
	lastCall       callID
	load           loads
	proof          *message // carries a new token back to the callee
	lost           bool
}

// call is a request that awaits its reply.
type call struct {
	peer       *peer // nil once finished
	prev, next *call
	req        *message
	first      message // req points here until a restart
	poll       *message
	partial    *assembly
	heardAt    time.Duration
	polledAt   time.Duration

	reply []byte
	err   error
	// Call waits on wake; Go gives done.
	wake    chan struct{}
	done    func([]byte, error)
	unwatch func() bool
}

func (p *peer) start(c *call, now time.Duration) error {
	size, used := len(c.req.body), p.load.of(c.req.lane)
	if !used.admits(size, p.e.bounds.calling) {
		return fmt.Errorf("%w: %d calls of %d bytes to %s are open", ErrOverloaded, used.count, used.bytes, p.to.Addr)
	}
	used.count++
	used.bytes += size
	p.e.countCall(c.req.lane, 1)
	c.peer, c.prev = p, p.newest
	if c.prev == nil {
		p.oldest = c
	} else {
		c.prev.next = c
	}
	p.newest = c
	if p.sweepAt == never {
		p.sweepAt = now + p.pollEvery()
	}
	if p.conn == nil {
		p.resolve(now)
	}
	p.issue(c, now)
	return nil
}

// countCall counts a call that opens or ends. Long polls are counted apart too, since
// they are no sign that more is about to be sent.
func (e *Endpoint) countCall(lane Lane, change int) {
	e.openCalls += change
	if lane == WaitingLane {
		e.openPolls += change
	}
}

func (p *peer) issue(c *call, now time.Duration) {
	p.lastCall++
	c.req.call = p.lastCall
	c.heardAt = now
	p.calls[p.lastCall] = c
	p.send(c.req)
}

// withdraw forgets the call's id, and all that was sent or received under it.
func (p *peer) withdraw(c *call) {
	delete(p.calls, c.req.call)
	c.req.kill()
	c.poll.kill()
	if c.partial != nil {
		p.e.replyBytes -= len(c.partial.body)
	}
	c.poll, c.partial = nil, nil
}

// restart sends a call again under a new id, so that chunks from two runs of
// the handler can never mix.
func (p *peer) restart(c *call, now time.Duration) {
	again := &message{kind: kindRequest, lane: c.req.lane, body: c.req.body}
	p.withdraw(c)
	c.req = again
	p.issue(c, now)
}

// finish ends a call. Its caller hears once the endpoint is unlocked.
func (p *peer) finish(c *call, reply []byte, err error) {
	used := p.load.of(c.req.lane)
	used.count--
	used.bytes -= len(c.req.body)
	p.e.countCall(c.req.lane, -1)
	p.withdraw(c)
	if c.prev == nil {
		p.oldest = c.next
	} else {
		c.prev.next = c.next
	}
	if c.next == nil {
		p.newest = c.prev
	} else {
		c.next.prev = c.prev
	}
	if p.oldest == nil {
		p.proof.kill()
	}
	c.peer = nil
	c.prev = nil
	c.reply = reply
	c.err = err
	p.e.queueFinished(c)
}

func (p *peer) receive(pk *packet, now time.Duration) {
	if pk.token != p.head.token {
		// Only a datagram that has seen something new of ours can be recent.
		if pk.ack.highest <= p.peerSaw || pk.ack.highest > p.head.seq {
			p.e.stats.Dropped.Replayed++
			return
		}
		p.adoptToken(pk.token, now)
	}
	if !p.isNew(pk.seq) {
		p.e.stats.Dropped.Replayed++
		return
	}
	p.lost = false
	p.arrived(pk, now)
	p.acknowledged(&pk.ack, now)
	for i := range pk.frames {
		if c := p.calls[pk.frames[i].call]; c != nil {
			p.answer(c, &pk.frames[i], now)
		}
	}
	p.sendOrSetTimer(now)
}

// adoptToken takes a new token. The callee may be a new process, which lacks
// whatever the old one acknowledged.
func (p *peer) adoptToken(t token, now time.Duration) {
	p.head.token = t
	p.forgetSeen()
	for c := p.oldest; c != nil; c = c.next {
		if c.req.acked.count > 0 || c.partial != nil {
			p.restart(c, now)
		}
	}
	p.proof.kill()
	if p.oldest != nil {
		p.proof = &message{kind: kindPing}
		p.send(p.proof)
	}
}

func (p *peer) answer(c *call, f *frame, now time.Duration) {
	switch f.kind {
	case kindReply:
		p.reassemble(c, f, now)
	case kindWorking:
		c.heardAt = now
	case kindUnknown:
		p.restart(c, now)
	case kindRefused:
		p.finish(c, nil, fmt.Errorf("%s is %w", p.to.Addr, ErrOverloaded))
	case kindTooLarge:
		p.finish(c, nil, fmt.Errorf("%w: the reply from %s exceeds %d bytes", ErrTooLarge, p.to.Addr, MaxMessage))
	}
}

func (p *peer) reassemble(c *call, f *frame, now time.Duration) {
	if f.size <= chunkSize {
		p.finish(c, bytes.Clone(f.data), nil)
		return
	}
	if c.partial == nil {
		if p.e.replyBytes+f.size > p.e.bounds.replies {
			p.finish(c, nil, fmt.Errorf("%w: no room for a reply of %d bytes from %s", ErrOverloaded, f.size, p.to.Addr))
			return
		}
		p.e.replyBytes += f.size
		c.partial = newAssembly(f.size)
	}
	if c.partial.add(f) {
		c.heardAt = now
	}
	if c.partial.complete() {
		p.finish(c, c.partial.body, nil)
	}
}

func (p *peer) pollEvery() time.Duration { return p.e.timeout / 4 }

// lastSignOfLife is the time of a call's last sign of life. Until its request is
// through, that is any progress of the channel, since it may be waiting its turn.
func (p *peer) lastSignOfLife(c *call) time.Duration {
	if c.req.ackedAt == 0 {
		return max(c.heardAt, p.progressAt)
	}
	return max(c.heardAt, c.req.ackedAt)
}

// sweep fails the calls that have been silent too long, and asks after the quiet ones.
func (p *peer) sweep(now time.Duration) {
	var timedOut error
	due := now + p.pollEvery()
	for c, next := p.oldest, (*call)(nil); c != nil; c = next {
		next = c.next
		sign := p.lastSignOfLife(c)
		if now >= sign+p.e.timeout {
			if timedOut == nil {
				timedOut = p.timeoutError()
			}
			p.lost = true
			p.e.stats.Timeouts++
			p.finish(c, nil, timedOut)
			continue
		}
		due = min(due, sign+p.e.timeout)
		if c.req.ackedAt == 0 || c.poll != nil && c.poll.ackedAt == 0 {
			continue
		}
		if at := max(sign, c.polledAt) + p.pollEvery(); now < at {
			due = min(due, at)
			continue
		}
		c.poll = &message{kind: kindPoll, call: c.req.call}
		c.polledAt = now
		p.send(c.poll)
	}
	if p.oldest == nil {
		p.sweepAt = never
		return
	}
	// A sweep visits every call, so sweeps keep their distance, and more so for many.
	p.sweepAt = max(due, now+p.e.timeout/time.Duration(max(8, 64-len(p.calls)/16)))
	if p.conn == nil {
		p.resolve(now)
	}
}

func (p *peer) timeoutError() error {
	if p.route.err != nil {
		return fmt.Errorf("%w from %s within %v: %w", ErrTimeout, p.to.Addr, p.e.timeout, p.route.err)
	}
	return fmt.Errorf("%w from %s within %v", ErrTimeout, p.to.Addr, p.e.timeout)
}

func (p *peer) delivered(*message) {}

func (p *peer) waiting() bool { return p.oldest != nil }
