package group

import (
	"time"
	"unique"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/collect"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// A group is retired when nothing holds it and none of its goroutines runs. A late
// answer from the network may still reach it, and even set it to work beside its
// successor. That is as safe as two services on one store: votes and bounds change only
// by swaps, and a retired group sweeps nothing, has left the cell cache, and looks in
// the store for its bounds.

// Memo is what stays in memory of a group that rests. There may be a great many.
type Memo struct {
	// floor is also the tip, and the applied prefix.
	floor, horizon txlog.Position
	leader         unique.Handle[string]
	vacant         bool
	// votes is the revision of the acceptor's record, below which the store has lost some.
	votes store.Revision
	data  data.Memo
	// history is nil if there is nothing to collect.
	history *collect.Memo
}

// Tip returns the group's tip, without its name.
func (m *Memo) Tip() wire.GroupTip {
	return wire.GroupTip{Decided: m.floor, Applied: m.floor, Horizon: m.horizon, Leader: m.leader.Value(), Vacant: m.vacant}
}

// Due reports whether a group that rests has history to collect.
func (o *Opener) Due(m *Memo, now time.Time) bool {
	return m.history != nil && o.shared.collect.Due(m.history, now)
}

// AtRest reports whether the group is idle, and has no other work under way. A part
// that gives others work is asked before them.
func (g *Group) AtRest() bool {
	return !g.collector.Working() && !g.confirmer.Working() && !g.catcher.Working() && !g.tender.Working() &&
		!g.driver.Working() && !g.applier.Working() && !g.acceptor.Working() && g.Idle()
}

// Retire ends a group that is at rest, and returns what its successor needs.
func (g *Group) Retire() (*Memo, bool) {
	if !g.AtRest() || !g.driver.RetireAt(g.acceptor.Floor()) {
		return nil, false
	}
	tip, _ := g.driver.Describe()
	return &Memo{
		floor: tip.Decided, horizon: tip.Horizon, leader: unique.Make(tip.Leader), vacant: tip.Vacant,
		votes: g.acceptor.Revision(), data: data.Retire(g.stored, &g.cache), history: g.collector.Retire(),
	}, true
}

// checkAgainst raises the alarm if the store has lost records while the group rested.
func (g *Group) checkAgainst(m *Memo) error {
	if err := g.acceptor.CheckReached(g.shared.Scope.LongDeadline(), m.votes); err != nil {
		return err
	}
	return g.stored.CheckReached(g.shared.Scope.LongDeadline(), m.data)
}

// resume takes up where the group was when it came to rest.
func (g *Group) resume(m *Memo, floor txlog.Position) {
	// Otherwise another service of the site has applied writes that the cache has not seen.
	if floor == m.floor {
		g.cache.Resume(m.data)
	}
	g.collector.Resume(m.history)
}
