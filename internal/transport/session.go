package transport

import (
	"bytes"
	"container/list"
	"net/netip"
	"time"
)

const (
	// tokenLife is the silence after which an address must prove itself again.
	tokenLife = time.Minute
	// sessionLife is the silence after which a session may be forgotten.
	sessionLife = 10 * time.Minute
	// amplification is what a datagram from an unproven address earns, as a
	// multiple of its size. It earns at least one full datagram.
	amplification = 3
	// maxNotices bounds the queue that answers to polls and refusals join.
	maxNotices = 1 << 16
)

// session is the serving end of a channel.
type session struct {
	channel
	requests map[callID]*request
	finished window // of call ids, so that a late copy does not run again
	heardAt  time.Duration
	activeAt time.Duration // the last arrival or reply
	place    *list.Element // in the endpoint's sessions, by last arrival
}

// request lives from its first frame until its reply is acknowledged.
type request struct {
	session *session
	body    []byte // until the handler takes it
	partial *assembly
	movedAt time.Duration // when it, its last chunk or its reply came
	running bool
	used    *load // what it is charged to
	bytes   int
	reply   message
}

// origin is where a datagram came from.
type origin struct {
	conn PacketConn
	addr netip.AddrPort
	key  *sealer
	size int
}

// sessionFor finds or makes a session, and forgets the stalest to make room.
func (e *Endpoint) sessionFor(pk *packet, now time.Duration) *session {
	if s := e.sessions[pk.channel]; s != nil {
		return s
	}
	for e.byArrival.Len() > 0 {
		stalest := e.byArrival.Front().Value.(*session)
		if len(e.sessions) < e.bounds.sessions && now-stalest.heardAt < max(sessionLife, 2*e.timeout) {
			break
		}
		stalest.forget()
	}
	s := &session{requests: make(map[callID]*request)}
	s.init(e, s, header{direction: toCaller, channel: pk.channel})
	s.site = string(pk.site)
	s.place = e.byArrival.PushBack(s)
	e.sessions[pk.channel] = s
	return s
}

func (s *session) forget() {
	s.abandon()
	s.end()
	s.e.byArrival.Remove(s.place)
	delete(s.e.sessions, s.head.channel)
}

func (s *session) receive(pk *packet, from origin, now time.Duration) {
	latest := pk.seq > s.seen.highest
	if !s.isNew(pk.seq) || from.addr != s.addr && !latest {
		s.e.stats.Dropped.Replayed++
		return
	}
	if from.addr != s.addr || now-s.heardAt > max(tokenLife, 2*s.e.timeout) {
		s.challenge(from)
	}
	if latest {
		s.key = from.key
	}
	s.heardAt = now
	s.touch(now)
	s.e.byArrival.MoveToBack(s.place)
	s.arrived(pk, now)
	// Under another token, the ack speaks of an earlier session's numbers.
	if pk.token == s.head.token {
		s.proven = true
		s.acknowledged(&pk.ack, now)
	} else if !s.proven {
		s.credit += max(maxDatagram, amplification*from.size)
	}
	for i := range pk.frames {
		switch f := &pk.frames[i]; {
		case f.kind == kindRequest:
			s.reassemble(f, now)
		case f.kind == kindPoll && s.requests[f.call] != nil:
			s.notify(kindWorking, f.call)
		case f.kind == kindPoll:
			s.notify(kindUnknown, f.call)
		}
	}
	s.sendOrSetTimer(now)
}

// challenge binds a new token to an address, which gets little until it repeats the token.
func (s *session) challenge(from origin) {
	s.conn, s.addr = from.conn, from.addr
	s.head.token = token(randomID())
	s.proven = false
	s.credit = 0
}

func (s *session) touch(now time.Duration) {
	s.activeAt = now
	if s.sweepAt == never {
		s.sweepAt = now + s.e.timeout
	}
}

// notify sends a message without a body. If there is no room, the caller's next poll asks again.
func (s *session) notify(k kind, id callID) {
	if s.out.small.len() < maxNotices {
		s.send(&message{kind: k, call: id})
	}
}

func (s *session) reassemble(f *frame, now time.Duration) {
	r := s.requests[f.call]
	if r == nil {
		if r = s.admit(f); r == nil {
			return
		}
		r.movedAt = now
		if f.size <= chunkSize {
			s.run(r, bytes.Clone(f.data))
			return
		}
		r.partial = newAssembly(f.size)
	}
	if r.partial == nil || !r.partial.add(f) {
		return
	}
	r.movedAt = now
	if r.partial.complete() {
		s.run(r, r.partial.body)
	}
}

// admit returns nil for a request that is over already, or is refused.
func (s *session) admit(f *frame) *request {
	if s.finished.has(uint64(f.call)) {
		return nil
	}
	used, bound := s.e.roomFor(f)
	if s.e.closing || !used.admits(f.size, bound) {
		s.finished.add(uint64(f.call))
		s.refuse(f.call)
		return nil
	}
	r := &request{session: s, used: used, reply: message{kind: kindReply, lane: f.lane, call: f.call}}
	used.count++
	r.charge(f.size)
	s.requests[f.call] = r
	return r
}

func (s *session) refuse(id callID) {
	s.e.stats.Refusals++
	s.notify(kindRefused, id)
}

func (r *request) charge(size int) {
	r.used.bytes += size - r.bytes
	r.bytes = size
}

func (s *session) run(r *request, body []byte) {
	if s.e.closing {
		s.release(r)
		s.refuse(r.reply.call)
		return
	}
	r.body = body
	r.partial = nil
	r.running = true
	if r.used == &s.e.admission.load {
		s.e.admission.queue.push(r)
		return
	}
	s.e.dispatch(r)
}

// answer takes the handler's reply and keeps it until it is acknowledged.
func (s *session) answer(r *request, reply []byte, now time.Duration) {
	r.running = false
	r.movedAt = now
	r.charge(0)
	s.touch(now)
	switch {
	case s.ended:
		s.release(r)
	case len(reply) > MaxMessage:
		r.reply.kind = kindTooLarge
		s.send(&r.reply)
	case len(reply) > chunkSize && r.used.bytes+len(reply) > 2*s.e.bounds.serving.bytes:
		// Replies may overshoot the bound on admission, since their work is done, but not without end.
		s.release(r)
		s.refuse(r.reply.call)
	default:
		r.reply.body = reply
		r.charge(len(reply))
		s.send(&r.reply)
	}
}

func (s *session) release(r *request) {
	s.drop(r)
	s.e.admitQueued()
}

func (s *session) drop(r *request) {
	r.charge(0)
	r.used.count--
	r.reply.kill()
	delete(s.requests, r.reply.call)
	s.finished.add(uint64(r.reply.call))
}

func (s *session) delivered(m *message) {
	if r := s.requests[m.call]; r != nil && m == &r.reply {
		s.release(r)
	}
}

// abandon frees all that is held for a caller that has gone, but for running handlers.
func (s *session) abandon() {
	s.discard()
	for _, r := range s.requests {
		if !r.running {
			s.release(r)
		}
	}
	if len(s.requests) == 0 {
		s.requests = make(map[callID]*request) // A map keeps the memory of its busiest moment.
	}
}

func (s *session) sweep(now time.Duration) {
	if now-s.activeAt >= s.e.timeout {
		s.abandon()
		s.sweepAt = never
		return
	}
	s.sweepAt = max(s.activeAt+s.e.timeout, now+s.e.timeout/4)
	for _, r := range s.requests {
		// A caller that can send but not hear must not fill the endpoint with replies.
		moved := r.movedAt
		if r.partial == nil {
			moved = max(moved, s.progressAt)
		}
		if !r.running && now-moved >= s.e.timeout {
			s.release(r)
		}
	}
}

func (s *session) waiting() bool { return true }

func (s *session) unanswered(time.Duration) {}
