package catchup

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// Learner is the group's decided log, as fetched entries and snapshots join it.
type Learner interface {
	Tip() txlog.Chain
	// Learn takes in the value chosen at a position, if that follows the tip.
	Learn(context.Context, txlog.Position, txlog.Value) error
	// SkipTo moves to a prefix that is in the store.
	SkipTo(txlog.Chain)
}

// BoundsRecord is the group's [data.Bounds] in the store.
type BoundsRecord interface {
	Bounds() *data.Bounds
	LoadBounds(context.Context) (*data.Bounds, error)
	ChangeBounds(context.Context, func(*data.Bounds)) (*data.Bounds, error)
}

// Floor is the prefix that the site holds durably.
type Floor interface {
	// RaiseFloorSoon starts to make the applied prefix survive a crash.
	RaiseFloorSoon()
}

// Puller fetches one group's log, or a snapshot, from the best site that is ahead.
// It is safe for concurrent use.
type Puller struct {
	shared *Shared
	group  txlog.Group
	log    Learner
	bounds BoundsRecord
	// turn is held by the one goroutine that fetches, which alone uses copier.
	turn   work.Semaphore
	copier copier
}

// NewPuller returns a group's puller.
func NewPuller(shared *Shared, group txlog.Group, log Learner, bounds BoundsRecord, floor Floor) Puller {
	return Puller{
		shared: shared, group: group, log: log, bounds: bounds, turn: make(work.Semaphore, 1),
		copier: copier{shared: shared, group: group, log: log, bounds: bounds, floor: floor},
	}
}

// Pull fetches what some other site has beyond the tip, and reports whether the
// tip moved. An error means that a site has more, which this try did not get.
func (p *Puller) Pull() (moved bool, err error) {
	scope, start := p.shared.Scope, p.tip()
	err = p.turn.Do(scope.Life(), func() error { return p.pullAfter(start) })
	if err != nil && !errors.Is(err, errSlowSource) {
		scope.Warn(scope.GroupLogger(p.group).WithError(err), "catching up was cut short")
	}
	return p.tip() > start, err
}

func (p *Puller) tip() txlog.Position { return p.log.Tip().Position }

func (p *Puller) pullAfter(tip txlog.Position) error {
	life, pages, snapshots := p.shared.Scope.Life(), p.shared.pages, p.shared.snapshots
	// Other groups wait for the system group, so it must not wait for them.
	if p.group == txlog.System {
		pages, snapshots = nil, nil
	}
	var source *offer
	find := func() error {
		source = p.findSource(tip)
		return nil
	}
	if err := pages.Do(life, find); err != nil || source == nil {
		return err
	}
	if source.way == byLog {
		return p.pullLog(source, pages)
	}
	if err := p.copier.ready(); err != nil {
		return err
	}
	return snapshots.Do(life, func() error {
		// The wait may have been long.
		switch source := p.findSource(tip); {
		case source == nil:
			return nil
		case source.way == byLog:
			return p.pullLog(source, pages)
		default:
			return p.copier.copy(source)
		}
	})
}

// pullLog copies a site's log, up to where that ended and then for as long as it
// comes in full pages. It takes a turn for each, so that groups share them.
func (p *Puller) pullLog(source *offer, pages work.Semaphore) error {
	for {
		var size int
		err := pages.Do(p.shared.Scope.Life(), func() (err error) {
			size, err = p.pullLogPage(source)
			return err
		})
		if err != nil || size == 0 || size <= data.LogPageBytes/2 && p.tip() >= source.standing.Decided {
			return err
		}
	}
}

// pullLogPage learns the entries after the tip, and returns their size.
func (p *Puller) pullLogPage(source *offer) (size int, err error) {
	next := p.tip() + 1
	reply, err := p.shared.sources.fetchPage(source.from, &wire.Request{Group: p.group, Log: &wire.Log{From: next, Bytes: data.LogPageBytes}})
	if reply == nil {
		return 0, err
	}
	for i, e := range reply.Entries {
		if err := p.learn(next+txlog.Position(i), e); err != nil {
			return 0, err
		}
		size += len(e.Value.Bytes)
	}
	if size > 0 {
		mark.CatchUp.Hit()
	}
	return size, err
}

// learn takes in an entry of another site's log, whose digest also shows whether
// the two logs agree.
func (p *Puller) learn(at txlog.Position, logged txlog.Logged) error {
	scope := p.shared.Scope
	if tip := p.log.Tip(); tip.Position+1 == at && txlog.Extend(tip.Digest, logged.Value.Hash) != logged.Digest {
		err := fmt.Errorf("another site's log of group %q differs from this one's at or before position %d", string(p.group), at)
		scope.Warn(scope.GroupLogger(p.group).WithError(err), "the sites' logs differ; run \"paxoscp verify\"")
		return err
	}
	return p.log.Learn(scope.LongDeadline(), at, logged.Value)
}
