package catalog

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

const (
	// maxVisits bounds the groups that are open for work that no request asked for. After
	// a restart or an outage, that work may be due in all of them at once.
	maxVisits = 1024
	// visitTimeouts is how long a group that does not come to rest counts as a visit.
	visitTimeouts = 30
)

// visits is the groups that are to be opened in the background. The catalog's lock
// guards it.
type visits struct {
	queue *work.Queue
	// expected holds the groups that are yet to open. Each is in waiting, in failed
	// or in the queue.
	expected map[txlog.Group]*expectation
	waiting  []txlog.Group
	failed   []failure
	// queued counts the visits in the queue, and staying holds those whose group has
	// opened and has work left.
	queued  int
	staying []stay
}

type expectation struct {
	// decided is a position that some peer knows decided.
	decided txlog.Position
}

type failure struct {
	name txlog.Group
	at   time.Time
}

type stay struct {
	group interface{ AtRest() bool }
	since time.Time
}

// arrive ends the expectation of a group that has opened.
func (v *visits) arrive(name txlog.Group) (decided txlog.Position, expected bool) {
	e := v.expected[name]
	if e == nil {
		return 0, false
	}
	delete(v.expected, name)
	if len(v.expected) == 0 {
		v.expected = nil // a map never shrinks
	}
	return e.decided, true
}

// Expect has a group catch up with a position, in the background. It opens one that
// has not been open, or that rests short of the position.
func (c *Catalog[G, M]) Expect(name txlog.Group, decided txlog.Position) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch e := c.byName[name]; {
	case e != nil && e.open != nil:
		e.open.group.StartCatchUp(decided)
	case e == nil || e.memo.Tip().Decided < decided:
		c.visitSoon(name, decided)
	}
}

// visitSoon needs the lock.
func (c *Catalog[G, M]) visitSoon(name txlog.Group, decided txlog.Position) {
	v := &c.visits
	if e := v.expected[name]; e != nil {
		e.decided = max(e.decided, decided)
		return
	}
	if v.expected == nil {
		v.expected = map[txlog.Group]*expectation{}
	}
	v.expected[name] = &expectation{decided}
	v.waiting = append(v.waiting, name)
	c.startVisits()
}

// startVisits needs the lock.
func (c *Catalog[G, M]) startVisits() {
	v := &c.visits
	for len(v.waiting) > 0 && v.queued+len(v.staying) < maxVisits {
		name := v.waiting[0]
		v.waiting = v.waiting[1:]
		// A request may have opened it meanwhile.
		if v.expected[name] != nil {
			v.queued++
			v.queue.Add(func() bool {
				c.visit(name)
				return false
			})
		}
	}
	if len(v.waiting) == 0 {
		v.waiting = nil
	}
}

// visit opens a group and starts its work. If it has none, it rests again at once.
func (c *Catalog[G, M]) visit(name txlog.Group) {
	scope := c.options.Scope
	o, err := c.hold(scope.Life(), name, false, false)
	if err != nil {
		scope.Warn(scope.GroupLogger(name).WithError(err), "opening a group failed; trying again")
	} else {
		c.tickOne(o, true)
		o.release()
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	v := &c.visits
	v.queued--
	switch {
	case err != nil:
		v.failed = append(v.failed, failure{name, time.Now()})
	case !c.retire(o, never) && !o.group.AtRest():
		v.staying = append(v.staying, stay{o.group, time.Now()})
	}
	c.startVisits()
}

// tendVisits ends the visits that are over, and tries again where opening failed.
func (c *Catalog[G, M]) tendVisits() {
	c.mu.Lock()
	defer c.mu.Unlock()
	v, timeout := &c.visits, c.options.Scope.Timeout()
	var staying []stay
	for _, s := range v.staying {
		if !s.group.AtRest() && time.Since(s.since) < visitTimeouts*timeout {
			staying = append(staying, s)
		}
	}
	v.staying = staying
	for len(v.failed) > 0 && time.Since(v.failed[0].at) > timeout/4 {
		v.waiting = append(v.waiting, v.failed[0].name)
		v.failed = v.failed[1:]
	}
	c.startVisits()
}
