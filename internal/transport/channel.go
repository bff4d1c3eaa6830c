package transport

import (
	"math"
	"net/netip"
	"slices"
	"time"
)

const (
	// never is a time that does not come.
	never = time.Duration(math.MaxInt64)
	// ackEvery datagrams are acknowledged without delay, to keep the window moving.
	ackEvery = 16
	// silentAfter unanswered probes, a channel sends only a trickle.
	silentAfter = 3
)

// role is what tells the two ends of a channel apart.
type role interface {
	// delivered hears that all of a message was acknowledged.
	delivered(m *message)
	// waiting reports whether anyone still cares about what was sent.
	waiting() bool
	// sweep runs at the channel's sweepAt, and sets the next.
	sweep(now time.Duration)
	// unanswered hears of each probe.
	unanswered(now time.Duration)
}

// channel delivers messages, in any order and at least once, to one other
// endpoint. A number is never used for two datagrams: what a lost one carried
// goes out again in a new one. The endpoint's lock guards all of it, and times
// count from the endpoint's start.
type channel struct {
	e    *Endpoint
	role role
	head header // of the last datagram sent

	conn PacketConn // nil until the address is known
	addr netip.AddrPort
	site string  // of the other end
	key  *sealer // nil means the endpoint's first
	// An address that is not proven gets no chunks, and only credit bytes.
	proven bool
	credit int

	out      outbox
	flight   fifo[sentDatagram]
	inFlight struct{ small, large int } // bytes; each has a window to itself
	window   sendWindow
	rtt      roundTrip
	peerSaw  uint64 // the highest number acknowledged
	probes   int    // sent since the last progress
	ping     bool   // the next datagram must ask to be acknowledged

	sentAt, probedAt, progressAt time.Duration

	seen     window
	seenAt   time.Duration // when the highest number arrived
	unacked  int
	ackFloor [3]uint64 // the lowest number that is news to each of the next three acks
	ackAt    time.Duration

	sweepAt   time.Duration
	timer     *time.Timer
	timerAt   time.Duration
	scheduled bool // in the endpoint's list of channels with something to send
	ended     bool
}

// sentDatagram is a datagram that awaits its acknowledgement.
type sentDatagram struct {
	seq          uint64
	at           time.Duration
	small, large int // bytes
	pieces       []piece
	probed       bool // its pieces were sent again as a probe
	settled      bool
}

func (c *channel) init(e *Endpoint, r role, h header) {
	*c = channel{e: e, role: r, head: h, window: sendWindow{size: firstWindow}, sweepAt: never, timerAt: never}
	c.forgetSeen()
}

func (c *channel) forgetSeen() {
	c.seen = window{}
	c.unacked = 0
	c.ackAt = never
	c.ackFloor = [3]uint64{maxNumber, maxNumber, maxNumber}
}

func (c *channel) send(m *message) {
	c.out.add(m)
	c.e.schedule(c)
}

// isNew reports whether a datagram has surely not arrived before.
func (c *channel) isNew(seq uint64) bool { return !c.seen.has(seq) && !c.seen.forgot(seq) }

// arrived notes a new datagram, to be acknowledged if it has frames.
func (c *channel) arrived(p *packet, now time.Duration) {
	if p.seq > c.seen.highest {
		c.seenAt = now
	}
	c.seen.add(p.seq)
	if len(p.frames) == 0 {
		return
	}
	for i := range c.ackFloor {
		c.ackFloor[i] = min(c.ackFloor[i], p.seq)
	}
	c.ackAt = min(c.ackAt, now+ackDelay)
	c.unacked++
	if c.unacked >= ackEvery {
		c.ackAt = now
	}
}

// acknowledged settles the datagrams that an ack covers or shows to be lost.
func (c *channel) acknowledged(a *ack, now time.Duration) {
	if a.highest > c.head.seq {
		return
	}
	c.peerSaw = max(c.peerSaw, a.highest)
	flight := c.flight.items()
	for i := 0; i < len(flight) && flight[i].seq <= a.highest; i++ {
		f := &flight[i]
		if f.settled || !a.covers(f.seq) {
			continue
		}
		if f.seq == a.highest {
			c.rtt.add(max(now-f.at-a.delay, 0))
		}
		c.probes = 0
		c.progressAt = now
		for _, p := range f.pieces {
			if m := p.msg; p.wanted() {
				m.acked.add(p.index)
				if m.acked.count == chunkCount(len(m.body)) {
					m.ackedAt = now
					c.role.delivered(m)
				}
			}
		}
		c.settle(f, false)
	}
	c.findLosses(now)
}

func (c *channel) lostAt(f *sentDatagram) time.Duration {
	if f.seq <= c.peerSaw {
		return f.at + min(c.rtt.lostAfter(), c.e.timeout/2)
	}
	return f.at + c.e.timeout
}

// findLosses leaves the flight empty or with an unsettled datagram in front.
func (c *channel) findLosses(now time.Duration) {
	for ; c.flight.len() > 0; c.flight.pop() {
		f := c.flight.front()
		if f.settled {
			continue
		}
		if now < c.lostAt(f) {
			return
		}
		if !f.probed {
			c.resend(f, c.out.addLost)
		}
		c.settle(f, true)
	}
}

func (c *channel) resend(f *sentDatagram, queue func(piece)) {
	for _, p := range f.pieces {
		if p.wanted() {
			c.e.stats.Resends++
			queue(p)
		}
	}
}

func (c *channel) settle(f *sentDatagram, lost bool) {
	c.inFlight.small -= f.small
	c.inFlight.large -= f.large
	c.window.settle(f.small+f.large, lost)
	c.e.recycle(f.pieces)
	f.pieces = nil
	f.settled = true
}

// probeAt is when to ask again if nothing is acknowledged. The wait doubles,
// but stays short enough for several tries within the timeout.
func (c *channel) probeAt() time.Duration {
	if c.flight.len() == 0 || !c.role.waiting() {
		return never
	}
	wait := c.rtt.resendAfter() << min(max(c.probes-1, 0), 10)
	longest := c.e.timeout / 8
	if c.rtt.known && c.probes == 0 {
		longest = c.e.timeout / 2
	}
	return max(c.flight.front().at, c.probedAt) + min(wait, longest)
}

// probe sends one datagram again. Its acknowledgement tells the fate of all the others.
func (c *channel) probe(now time.Duration) {
	c.probes++
	c.probedAt = now
	c.ping = true
	flight := c.flight.items()
	for i := range flight {
		if f := &flight[i]; !f.probed && slices.ContainsFunc(f.pieces, piece.wanted) {
			f.probed = true
			c.resend(f, c.out.probe.push)
			break
		}
	}
	c.role.unanswered(now)
}

// trickleAt is the earliest time for the next datagram of messages.
func (c *channel) trickleAt() time.Duration {
	if c.probes < silentAfter {
		return 0
	}
	return c.sentAt + c.e.timeout/64
}

// nextQueue returns the queue whose front piece may be sent now, or nil.
func (c *channel) nextQueue(now time.Duration) *pieceQueue {
	if c.probes >= silentAfter {
		due := now >= c.trickleAt()
		return c.out.next(due, due && c.proven)
	}
	if c.flight.len() > 0 && c.head.seq-c.flight.front().seq >= windowSpan {
		return c.out.next(false, false) // An ack could not describe more.
	}
	small, large := c.inFlight.small < c.window.size, c.inFlight.large < c.window.size
	c.window.filled = c.window.filled || !small || !large
	return c.out.next(small, large && c.proven)
}

func (c *channel) wantsToSend(now time.Duration) bool {
	return c.conn != nil && !c.ended && (c.ping || c.ackAt <= now || c.nextQueue(now) != nil)
}

// pack builds the next datagram in buf, ready for sealing. It returns nil if
// there is nothing that may be sent.
func (c *channel) pack(buf []byte, now time.Duration) []byte {
	if !c.wantsToSend(now) {
		return nil
	}
	limit := maxDatagram - tagSize
	if !c.proven {
		limit = min(limit, c.credit-tagSize)
	}
	h := c.head
	h.seq++
	h.ack = ack{c.seen.highest, now - c.seenAt, c.seen.appendWords(c.e.ackWords[:0], c.ackFloor[0])}
	b := h.append(buf[:sealPrefix])
	f := sentDatagram{seq: h.seq, at: now}
	b = c.fill(b, limit, &f, now)
	if f.small+f.large == 0 && c.ping {
		var fits bool
		if b, fits = (&frame{kind: kindPing}).append(b, limit); fits {
			f.small = len(b)
		}
	}
	loaded := f.small+f.large > 0
	if len(b) > limit || !loaded && !c.proven && c.ackAt > now {
		// Out of credit. More comes only with a datagram, which asks anew.
		c.ping = false
		c.ackAt = never
		return nil
	}
	c.head.seq = h.seq
	c.credit -= len(b) + tagSize
	c.unacked = 0
	c.ackAt = never
	c.ping = false
	c.ackFloor = [3]uint64{c.ackFloor[1], c.ackFloor[2], maxNumber}
	if loaded {
		c.sentAt = now
		c.inFlight.small += f.small
		c.inFlight.large += f.large
		c.flight.push(f)
	}
	return b
}

// fill appends as many frames as fit, and records them in f.
func (c *channel) fill(b []byte, limit int, f *sentDatagram, now time.Duration) []byte {
	counted := 0
	for q := c.nextQueue(now); q != nil; q = c.nextQueue(now) {
		p := *q.front()
		next := p.frame()
		var fits bool
		if b, fits = next.append(b, limit); !fits {
			break
		}
		if f.pieces == nil {
			f.pieces = c.e.sparePieces()
		}
		f.pieces = append(f.pieces, p)
		if p.msg.large() {
			f.large += len(b) - counted
		} else {
			f.small += len(b) - counted
		}
		counted = len(b)
		c.out.advance(q)
	}
	return b
}

// sendOrSetTimer follows every event: it has the writer send, or sets the timer.
func (c *channel) sendOrSetTimer(now time.Duration) {
	if c.wantsToSend(now) {
		c.e.schedule(c)
	} else {
		c.arm(now)
	}
}

// arm moves the timer only to an earlier time, so a busy channel seldom touches it.
func (c *channel) arm(now time.Duration) {
	at := min(c.sweepAt, c.ackAt, c.probeAt())
	if c.flight.len() > 0 {
		at = min(at, c.lostAt(c.flight.front()))
	}
	if trickle := c.trickleAt(); trickle > now && c.out.next(true, c.proven) != nil {
		at = min(at, trickle)
	}
	if at >= c.timerAt || c.ended {
		return
	}
	c.timerAt = at
	if c.timer == nil {
		c.timer = time.AfterFunc(at-now, c.tick)
	} else {
		c.timer.Reset(at - now)
	}
}

func (c *channel) tick() {
	c.e.mu.Lock()
	defer c.e.unlock()
	if c.ended {
		return
	}
	now := c.e.now()
	c.timerAt = never
	if now >= c.sweepAt {
		c.role.sweep(now)
	}
	c.findLosses(now)
	if now >= c.probeAt() {
		c.probe(now)
	}
	c.sendOrSetTimer(now)
}

// discard gives up all that is queued or in flight.
func (c *channel) discard() {
	c.out = outbox{}
	c.flight = fifo[sentDatagram]{}
	c.ping = false
	c.inFlight.small, c.inFlight.large = 0, 0
}

func (c *channel) end() {
	c.discard()
	c.ended = true
	if c.timer != nil {
		c.timer.Stop()
	}
}
