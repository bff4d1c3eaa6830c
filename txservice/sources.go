package txservice

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// maxStrikes is how many failed or slow pages in a row make a service the last
	// resort. Until then its log is still better than another's snapshot.
	maxStrikes = 3
	// strikeTimeouts is how long strikes are remembered.
	strikeTimeouts = 15
)

var errSlowSource = errors.New("it is slow to send")

// sources remembers which services have lately failed to send pages of their log
// or data. One whose store is sick in part may well be the first to offer them.
type sources struct {
	mu      sync.Mutex
	strikes map[peers.Service]strikes
}

type strikes struct {
	count int
	last  time.Time
}

func (s *sources) against(source peers.Service, memory time.Duration) strikes {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.strikes[source].last) > memory {
		delete(s.strikes, source)
	}
	return s.strikes[source]
}

// strike returns the count so far.
func (s *sources) strike(source peers.Service) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.strikes == nil {
		s.strikes = map[peers.Service]strikes{}
	}
	s.strikes[source] = strikes{s.strikes[source].count + 1, time.Now()}
	return s.strikes[source].count
}

func (s *sources) clear(source peers.Service) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.strikes, source)
}

// fetchPage asks a source for a page. A reply may come with errSlowSource, which
// means to use it and then to look for a better source.
func (s *Service) fetchPage(source peers.Service, req *wire.Request) (*wire.Reply, error) {
	start := time.Now()
	reply, err := s.peers.Call(s.life, source, req)
	switch {
	case err != nil && wire.CodeOf(err) == wire.TooOld:
	case err != nil:
		s.sources.strike(source)
	case time.Since(start) <= s.timeout/2:
		s.sources.clear(source)
	case s.sources.strike(source) <= maxStrikes:
		err = fmt.Errorf("site %s: %w", source.Site, errSlowSource)
	}
	return reply, err
}

// way is how a site can get what it lacks from a source, the cheapest first.
type way uint8

const (
	byLog way = iota
	byRestOfSnapshot
	bySnapshot
)

// offer is a service that is ahead of this one.
type offer struct {
	from     peers.Service
	standing *wire.Standing
	// applied is the prefix that a snapshot from it would have.
	applied txlog.Chain
	way     way
	strikes strikes
}

func (o *offer) betterThan(other *offer) bool {
	switch sound, otherSound := o.strikes.count < maxStrikes, other.strikes.count < maxStrikes; {
	case sound != otherSound:
		return sound
	case sound && o.way != other.way:
		return o.way < other.way
	}
	return o.strikes.last.Before(other.strikes.last)
}

// findSource returns the first site to answer that has the log after tip and has
// not failed lately, or else the best of those that are ahead, or nil.
func (g *group) findSource(tip txlog.Position) (best *offer) {
	s := g.svc
	// Asking this site too picks up what its other services have stored.
	sites := slices.Concat(s.neighbours(), g.chain().Members.Sites(), []string{s.self.Site})
	slices.Sort(sites)
	sites = slices.Compact(sites)
	results := s.peers.Ask(s.quick.context(), sites, &wire.Request{Group: g.name, Progress: &wire.Progress{Chain: true}})

	// A site that has just gone down is waited for only if none else answers.
	patience, cancel := context.WithTimeout(s.life, 2*s.farthest(sites)+4*reorderGrace)
	defer cancel()
	var impatient <-chan struct{}
	for answers, left := 0, len(sites); left > 0; left-- {
		select {
		case r := <-results:
			if g.chain().Position != tip {
				return nil
			}
			if r.Err != nil {
				continue
			}
			if answers++; answers > len(sites)/2 {
				impatient = patience.Done()
			}
			if r.From.Site == s.self.Site || r.Reply.Standing.Decided <= tip {
				continue
			}
			if o := g.offerOf(r, tip); best == nil || o.betterThan(best) {
				best = o
			}
			if best.way == byLog && best.strikes.count == 0 {
				return best
			}
		case <-impatient:
			return best
		case <-s.life.Done():
			return nil
		}
	}
	return best
}

func (g *group) offerOf(r peers.Result, tip txlog.Position) *offer {
	o := &offer{
		from: r.From, standing: r.Reply.Standing, applied: *r.Reply.Chain, way: bySnapshot,
		strikes: g.svc.sources.against(r.From, strikeTimeouts*g.svc.timeout),
	}
	switch copying := g.bounds.Load().Copying; {
	case o.standing.Collected <= tip:
		o.way = byLog
	case copying != nil && copying.Position >= o.standing.Collected:
		o.way = byRestOfSnapshot
	}
	return o
}
