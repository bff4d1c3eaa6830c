package txservice

import (
	"maps"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// pinTimeouts is how many timeouts a long copy may pause for.
	pinTimeouts = 15
	// maxPins bounds a group's pins. Further ones share one at position 0.
	maxPins = 64
)

// pins holds the positions at which long copies read. The site does not collect
// past them, which spares a copy a restart; safety rests on the bounds alone.
type pins map[txlog.Position]*pin

type pin struct {
	// first and last are when the copy read, and until when the pin ends.
	first, last, until time.Time
	// sharedAt is when the site's other services were last told.
	sharedAt time.Time
}

// renew pins a position for a span from now.
func (p *pins) renew(at txlog.Position, now time.Time, span time.Duration) *pin {
	p.expire(now)
	if *p == nil {
		*p = pins{}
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
func (p *pins) extend(through txlog.Position, now time.Time, span time.Duration) (extended []txlog.Position) {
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
func (p *pins) limit(horizon txlog.Position, now time.Time) txlog.Position {
	p.expire(now)
	for at := range *p {
		horizon = min(horizon, at)
	}
	return horizon
}

func (p *pins) expire(now time.Time) {
	maps.DeleteFunc(*p, func(_ txlog.Position, held *pin) bool { return now.After(held.until) })
}

// pinHistory puts off collection past the position that a read names, or if it
// names none all collection.
func (g *group) pinHistory(req *wire.Read) {
	at := max(req.At, g.bounds.Load().Collected)
	g.mu.Lock()
	defer g.mu.Unlock()
	held := g.pins.renew(at, time.Now(), pinTimeouts*g.svc.timeout)
	// To share a pin back would keep it alive.
	if !isSharedPin(req) {
		g.sharePin(at, held)
	}
}

// extendPins follows a read of the log after a position. One above the horizon,
// as in any ordinary catch-up, needs no pin.
func (g *group) extendPins(after txlog.Position) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if after < g.tip.Horizon {
		for _, at := range g.pins.extend(after, time.Now(), pinTimeouts*g.svc.timeout) {
			g.sharePin(at, g.pins[at])
		}
	}
}

// sharePin tells the site's other services, which collect from the same store.
// It needs g.mu.
func (g *group) sharePin(at txlog.Position, held *pin) {
	s := g.svc
	if time.Since(held.sharedAt) < pinTimeouts*s.timeout/3 {
		return
	}
	held.sharedAt = time.Now()
	for _, other := range s.peers.Services(s.self.Site) {
		if other != s.self {
			g.sendPin(other, &wire.Read{At: at, OrLater: true, Rows: 1, Hold: true})
		}
	}
}

// isSharedPin recognizes what sharePin sends. No copy begins with a single row.
func isSharedPin(req *wire.Read) bool { return req.OrLater && req.Rows == 1 }

// renewPinAt tells the source of a copy that a page is still being stored.
func (g *group) renewPinAt(source peers.Service, at txlog.Position) {
	g.sendPin(source, &wire.Read{At: at, Rows: 1, Hold: true})
}

// sendPin needs no answer, since a service that is down collects nothing.
func (g *group) sendPin(to peers.Service, read *wire.Read) {
	g.svc.peers.Start(g.svc.quick.context(), to, &wire.Request{Group: g.name, Read: read}, func(peers.Result) {})
}
