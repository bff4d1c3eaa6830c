// Package group puts the parts of one group together, and passes requests to them.
//
// It is the only place that knows all of those parts, and it has no state or lock of
// its own. Three prefixes of the log run through them, each within the last:
//
//	tip      is decided, as far as this service knows without a gap (driver);
//	applied  is written to the store, data and entries, and can be read at (data);
//	floor    is recorded by the acceptor, and so survives a crash (acceptor).
//
// All that the parts hold is either in the store or can be learned again from other
// sites, so a service may be killed at any time.
package group

import (
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/acceptor"
	"github.com/paxoscp/paxoscp/txservice/internal/across"
	"github.com/paxoscp/paxoscp/txservice/internal/catchup"
	"github.com/paxoscp/paxoscp/txservice/internal/collect"
	"github.com/paxoscp/paxoscp/txservice/internal/commit"
	"github.com/paxoscp/paxoscp/txservice/internal/confirm"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/feed"
	"github.com/paxoscp/paxoscp/txservice/internal/locks"
)

// Group is one service's view of one group. It is safe for concurrent use.
type Group struct {
	name   txlog.Group
	shared *shared

	driver    *driver.Driver
	acceptor  *acceptor.Acceptor
	stored    *data.Stored
	collector *collect.Collector

	// With thousands of groups, Go's collector pays for each object, so these lie here.
	votes     acceptor.Server
	cache     data.Cache
	log       data.Log
	applier   data.Applier
	reader    data.Reader
	puller    catchup.Puller
	catcher   catchup.Catcher
	confirmer confirm.Confirmer
	judge     commit.Judge
	committer commit.Committer
	pins      collect.Pins
	feed      feed.Feed
	book      locks.Book
	guard     locks.Guard
	tender    across.Tender
}

// open reads a group's state. firstMembers is asked only if there is none yet. Each
// step has a deadline of its own, so that a slow store gets through them all. memo is
// nil unless the group has rested.
func open(s *shared, name txlog.Group, memo *Memo, firstMembers func() (txlog.Membership, error)) (*Group, error) {
	g := &Group{name: name, shared: s}
	var err error
	if g.stored, err = data.Open(s.Scope.ShortDeadline(), s.data, name); err != nil {
		return nil, err
	}
	var floor txlog.Chain
	if g.acceptor, floor, err = acceptor.Open(s.Scope.LongDeadline(), s.acceptor, name, firstMembers); err != nil {
		return nil, err
	}
	if memo != nil {
		if err := g.checkAgainst(memo); err != nil {
			return nil, err
		}
	}
	if err := g.stored.Audit(floor); err != nil {
		return nil, err
	}
	g.connect(floor)
	if memo != nil {
		g.resume(memo, floor.Position)
	}
	g.acceptor.Follow(g.driver)
	return g, nil
}

// connect makes the other parts. None calls another before all are made, except
// that the collector looks at the driver.
func (g *Group) connect(floor txlog.Chain) {
	s := g.shared
	parts := driver.Parts{Applier: &g.applier, Catcher: &g.catcher, Puller: &g.puller}
	if g.name == txlog.System {
		parts.MembersChanged = s.Site.SetMembers
	}
	g.driver = driver.New(s.driver, g.name, floor, parts)
	g.votes = acceptor.Server{Acceptor: g.acceptor, Learner: g.driver, Log: &g.log, Catcher: &g.catcher}

	g.cache = data.NewCache(s.data, g.driver)
	g.log = data.Log{Stored: g.stored, Memory: g.driver}
	g.applier = data.NewApplier(g.stored, &g.cache, g.driver)
	g.reader = data.Reader{Stored: g.stored, Cache: &g.cache, Progress: g.driver, Claims: &g.confirmer}
	g.book = locks.NewBook(s.Scope, g.driver, &g.reader)
	g.guard = locks.Guard{Book: &g.book, Reader: &g.reader}

	g.puller = catchup.NewPuller(s.catchup, g.name, g.driver, g.stored, g.acceptor)
	g.catcher = catchup.NewCatcher(s.catchup, g.name, g.driver, &g.puller, &g.committer)
	g.confirmer = confirm.New(s.Scope, g.driver, &g.catcher)

	g.judge = commit.Judge{
		Group: g.name, Bookmarks: s.bookmarks, Outlines: s.outlines, Memory: g.driver, Log: &g.log, Claims: &g.confirmer, Locks: &g.book,
	}
	g.committer = commit.Committer{
		Shared: s.commit, Group: g.name, Replica: g.driver, Judge: &g.judge, Catcher: &g.catcher, Locks: &g.book, Cells: &g.reader,
	}
	g.tender = across.Tender{Finisher: s.finisher, Peers: s.Peers, Group: g.name, Replica: g.driver, Book: &g.book, Releaser: &g.committer}

	g.feed = feed.New(s.feed, g.name, watched{g})

	g.pins = collect.Pins{Scope: s.Scope, Peers: s.Peers, Group: g.name}
	g.collector = collect.New(s.collect, collect.Parts{
		Group: g.name, Replica: g.driver, Bounds: g.stored, Committer: &g.committer, Pins: &g.pins,
		Log: &g.log, Floor: g.acceptor, Catcher: &g.catcher,
	})
}

// Tick does the group's periodic work. It sends nothing for a group that is idle.
func (g *Group) Tick() {
	if g.driver.Status().Applied > g.acceptor.Floor() {
		g.acceptor.RaiseFloorSoon()
	}
	// Before the driver, which may free the entries that the book has yet to see.
	g.book.Tick()
	g.tender.Tick()
	g.driver.Tick()
	g.catcher.Tick(g.acceptor.Highest())
	g.collector.Tick()
}

// Idle reports whether all that the site has voted on or heard of is decided, applied
// and stored, and the ledger is empty. Ticks are then only needed to free memory and to collect.
func (g *Group) Idle() bool {
	status := g.driver.Status()
	decided := status.Decided
	return status.Ledger.Filled() == 0 && g.acceptor.Floor() == decided && g.acceptor.Highest() == decided && g.catcher.GoalsMetBy(decided)
}

// Tip returns the decided prefix.
func (g *Group) Tip() txlog.Chain { return g.driver.Tip() }

// Behind reports whether the site may have missed much of the group's log.
func (g *Group) Behind() bool { return g.catcher.Behind() }

// StartCatchUp starts to catch up with a position that a peer knows decided.
func (g *Group) StartCatchUp(p txlog.Position) { g.catcher.StartCatchUp(p) }

// CountAsMoved has peers hear of the group at their next greeting.
func (g *Group) CountAsMoved() { g.driver.CountAsMoved() }

// Describe returns the group's tip and the number of its latest move.
func (g *Group) Describe() (wire.GroupTip, uint64) { return g.driver.Describe() }

// LastMove returns the number of the group's latest move.
func (g *Group) LastMove() uint64 { return g.driver.LastMove() }
