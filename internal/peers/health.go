package peers

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/transport"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// minSilenceLimit keeps a late goroutine or one lost datagram from passing for a
	// dead service.
	minSilenceLimit = 100 * time.Millisecond
	// avoidTimeouts is how long a service that held up a commit is not waited for.
	avoidTimeouts = 15
)

// Health is what a process has learned of the services, kept beyond the calls
// that learned it. It is safe for concurrent use.
//
// A service has failed once it refuses a request, is silent or fails a probe, and
// until it passes one. A slow answer proves nothing, since the service may be busy
// or waiting for another site, so that only earns it a probe.
type Health struct {
	peers *Peers
	// life bounds the probes. If it is nil, there are none.
	life context.Context
	// changed hears that a service has failed or recovered. It runs without mu.
	changed func()

	mu       sync.Mutex
	services map[Service]condition
}

// condition is zero for a service that has given no trouble.
type condition struct {
	// failedAt is the time of the last failure, or zero after a recovery.
	failedAt time.Time
	// presumed is set if that failure was a silence shorter than the timeout.
	presumed bool
	// Each probe costs the service a synced write, so one runs at a time and
	// none starts before probeAfter.
	probing    bool
	probeAfter time.Time
	// avoidUntil covers a service that passes probes and yet holds up commits.
	avoidUntil time.Time
}

// Unprobed returns a Health that sends no probes, to serve for one task.
func Unprobed(p *Peers) *Health {
	return &Health{peers: p, changed: func() {}, services: map[Service]condition{}}
}

func (h *Health) of(s Service) condition {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.services[s]
}

func (h *Health) edit(s Service, change func(*condition)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	c := h.services[s]
	change(&c)
	h.services[s] = c
}

func (h *Health) failed(s Service) bool { return !h.of(s).failedAt.IsZero() }

// fail records a failure, and puts off the next probe.
func (h *Health) fail(s Service) { h.record(s, false) }

func (h *Health) record(s Service, presumed bool) {
	h.edit(s, func(c *condition) {
		c.presumed = presumed && (c.presumed || c.failedAt.IsZero())
		c.failedAt = time.Now()
		c.probeAfter = c.failedAt.Add(h.peers.timeout / 2)
	})
	h.peers.pass(s)
	h.changed()
}

// failIfSilent reports whether a service has shown no sign of life for most of a
// wait. It has then failed, but is probed at once in case that was a hiccup.
func (h *Health) failIfSilent(s Service, waited time.Duration) bool {
	rtt, _ := h.peers.RTT(s)
	if h.peers.Silence(s) < max(waited*3/4, 2*rtt) {
		return false
	}
	h.probe(s)
	h.record(s, true)
	return true
}

// answeredLate clears a service that seemed silent and was only far away.
func (h *Health) answeredLate(s Service) {
	if c := h.of(s); c.presumed && !c.failedAt.IsZero() {
		h.edit(s, func(c *condition) { c.failedAt = time.Time{} })
		h.changed()
	}
}

// probeSite probes all the services of a site, since they share its store.
func (h *Health) probeSite(site string) {
	for _, s := range h.peers.allServices(site) {
		h.probe(s)
	}
}

// probe starts a probe in the background, unless it is too soon for one.
func (h *Health) probe(s Service) {
	h.edit(s, func(c *condition) {
		if h.life != nil && !c.probing && !time.Now().Before(c.probeAfter) {
			c.probing = true
			go h.runProbe(s)
		}
	})
}

func (h *Health) runProbe(s Service) {
	// A late probe has failed, but stays open so that they do not pile up there.
	late := time.AfterFunc(h.peers.timeout, func() { h.fail(s) })
	err := h.sendProbe(s)
	inTime := late.Stop()
	if err != nil && wire.CodeOf(err) != wire.Overloaded {
		h.fail(s)
	}
	h.edit(s, func(c *condition) {
		c.probing = false
		c.probeAfter = time.Now().Add(h.peers.timeout / 2)
		if err == nil && inTime {
			c.failedAt = time.Time{}
		}
	})
	h.changed()
}

// sendProbe skips the admission queue, where a busy service would seem a hung one.
func (h *Health) sendProbe(s Service) (err error) {
	p, req := h.peers, wire.NewProbe()
	if p.isLocal(s) {
		_, err = p.Call(h.life, s, req)
		return err
	}
	b, err := p.Endpoint.Call(h.life, s, transport.ClientLanes, codec.Marshal(req))
	_, err = p.decode(h.life, s, req, b, err)
	return err
}

// silenceLimit is how long a call waits for a sign of life: a quarter of the time
// that it has left, so that other services get their share.
func (h *Health) silenceLimit(ctx context.Context) time.Duration {
	deadline, ok := ctx.Deadline()
	if !ok {
		return h.peers.timeout
	}
	return min(max(time.Until(deadline)/4, minSilenceLimit), h.peers.timeout)
}

// allServices returns the services of a site, an embedded one included.
func (p *Peers) allServices(site string) []Service {
	services := p.Services(site)
	if p.local != nil && site == p.self.Site && !slices.Contains(services, p.self) {
		services = append(services, p.self)
	}
	return services
}
