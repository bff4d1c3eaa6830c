package collect

import (
	"maps"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

const (
	// pinTimeouts is how many timeouts a long copy may pause for.
	pinTimeouts = 15
	// PinRenewalTimeouts is how often a pin is renewed, well before it ends.
	PinRenewalTimeouts = pinTimeouts / 3
	// maxPins bounds a group's pins. Further ones share one at position 0.
	maxPins = 64
)

// pinSet holds the positions at which long copies read. The site does not collect
// past them, which spares a copy a restart; safety rests on the bounds alone.
type pinSet map[txlog.Position]*pin

type pin struct {
	// first and last are when the copy read, and until when the pin ends.
	first, last, until time.Time
	// sharedAt is when the site's other services were last told.
	sharedAt time.Time
}

// renew pins a position for a span from now.
func (p *pinSet) renew(at txlog.Position, now time.Time, span time.Duration) *pin {
	p.expire(now)
	if *p == nil {
		*p = pinSet{}
	}
	if (*p)[at] == nil && len(*p) >= maxPins {
		at = 0
	}
	if (*p)[at] == nil {
		(*p)[at] = &pin{first: now}
	}
	held := (*p)[at]
	held.last, held.until = now, now.Add(span)
	return held
}

// extend keeps the pins up to a position for one who reads the log after it, as a
// site does that has just copied a snapshot. The log has grown for as long as the
// copy took, and so a pin outlasts its copy by about that much at most.
func (p *pinSet) extend(through txlog.Position, now time.Time, span time.Duration) (extended []txlog.Position) {
	p.expire(now)
	for at, held := range *p {
		if at <= through && now.Sub(held.last) < held.last.Sub(held.first)+span {
			held.until = now.Add(span)
			extended = append(extended, at)
		}
	}
	return extended
}

// limit returns how much of a horizon the pins let the site collect.
func (p *pinSet) limit(horizon txlog.Position, now time.Time) txlog.Position {
	p.expire(now)
	for at := range *p {
		horizon = min(horizon, at)
	}
	return horizon
}

func (p *pinSet) expire(now time.Time) {
	maps.DeleteFunc(*p, func(_ txlog.Position, held *pin) bool { return now.After(held.until) })
}

// Pins holds one group's pins, and shares them with the site's other services, which
// collect from the same store. It is safe for concurrent use.
type Pins struct {
	Scope *work.Scope
	Peers *peers.Peers
	Group txlog.Group

	mu   sync.Mutex
	held pinSet
}

func (p *Pins) span() time.Duration { return pinTimeouts * p.Scope.Timeout() }

// PinHistory puts off collection past the position that a copy's read names, or
// if that is lower past what is collected already.
func (p *Pins) PinHistory(req *wire.Read, collected txlog.Position) {
	at := max(req.At, collected)
	p.mu.Lock()
	defer p.mu.Unlock()
	held := p.held.renew(at, time.Now(), p.span())
	// To share a pin back would keep it alive.
	if !isSharedPin(req) {
		p.share(at, held)
	}
}

// Extend follows a read of the log after a position that lies below the horizon.
func (p *Pins) Extend(after txlog.Position) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, at := range p.held.extend(after, time.Now(), p.span()) {
		p.share(at, p.held[at])
	}
}

// Limit returns how much of a horizon the pins let the site collect.
func (p *Pins) Limit(horizon txlog.Position) txlog.Position {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.held.limit(horizon, time.Now())
}

// Held reports whether there is any pin.
func (p *Pins) Held() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.held.expire(time.Now())
	return len(p.held) > 0
}

// share needs the lock.
func (p *Pins) share(at txlog.Position, held *pin) {
	if time.Since(held.sharedAt) < PinRenewalTimeouts*p.Scope.Timeout() {
		return
	}
	held.sharedAt = time.Now()
	for _, other := range p.Peers.Services(p.Peers.Home()) {
		if other != p.Peers.Self() {
			sendPin(p.Scope, p.Peers, other, p.Group, &wire.Read{At: at, OrLater: true, Rows: 1, Hold: true, Locked: wire.PastLocks})
		}
	}
}

// isSharedPin recognizes what share sends. No copy begins with a single row.
func isSharedPin(req *wire.Read) bool { return req.OrLater && req.Rows == 1 }

// RenewPin tells the source of a copy that a page is still being stored.
func RenewPin(scope *work.Scope, p *peers.Peers, source peers.Service, group txlog.Group, at txlog.Position) {
	sendPin(scope, p, source, group, &wire.Read{At: at, Rows: 1, Hold: true, Locked: wire.PastLocks})
}

// sendPin needs no answer, since a service that is down collects nothing.
func sendPin(scope *work.Scope, p *peers.Peers, to peers.Service, group txlog.Group, read *wire.Read) {
	p.Start(scope.ShortDeadline(), to, &wire.Request{Group: group, Read: read}, func(peers.Result) {})
}
