package catchup

import (
	"context"
	"slices"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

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
func (p *Puller) findSource(tip txlog.Position) (best *offer) {
	chain := p.log.Tip()
	if chain.Position != tip {
		return nil
	}
	s := p.shared
	// Asking this site too picks up what its other services have stored.
	sites := slices.Concat(s.Contact.Neighbours(), chain.Members.Sites(), []string{s.Peers.Home()})
	slices.Sort(sites)
	sites = slices.Compact(sites)
	poll := s.Peers.Poll(s.Scope.ShortDeadline(), sites, &wire.Request{Group: p.group, Progress: &wire.Progress{Chain: true}})

	answers, settled := 0, false
	consider := func(r peers.Result) bool {
		if p.tip() != tip {
			best, settled = nil, true
			return true
		}
		if r.Err != nil {
			return false
		}
		answers++
		if r.From.Site != s.Peers.Home() && r.Reply.Standing.Decided > tip {
			if o := p.offerOf(r, tip); best == nil || o.betterThan(best) {
				best = o
			}
			settled = best.way == byLog && best.strikes.count == 0
		}
		return settled
	}
	// A site that has just gone down is waited for only if too few others answer.
	brief, cancel := context.WithTimeout(s.Scope.Life(), 2*s.Peers.Farthest(sites)+4*reorderGrace)
	defer cancel()
	err := poll.Gather(s.Scope.Life(), func(r peers.Result) bool { return consider(r) || answers > len(sites)/2 })
	if err == nil && !settled {
		_ = poll.Gather(brief, consider) // the best so far will do
	}
	if s.Scope.Stopped() {
		return nil
	}
	return best
}

func (p *Puller) offerOf(r peers.Result, tip txlog.Position) *offer {
	o := &offer{
		from: r.From, standing: r.Reply.Standing, applied: *r.Reply.Chain, way: bySnapshot,
		strikes: p.shared.sources.against(r.From),
	}
	switch copying := p.bounds.Bounds().Copying; {
	case o.standing.Collected <= tip:
		o.way = byLog
	case copying != nil && copying.Position >= o.standing.Collected:
		o.way = byRestOfSnapshot
	}
	return o
}
