package txservice

import (
	"errors"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// maxPulls bounds the pages of log that are fetched at once, and likewise the
// snapshots, and so the memory that they take.
const maxPulls = 16

// pull fetches what some other site has beyond the tip, and reports whether the
// tip moved. An error means that a site has more, which this try did not get.
func (g *group) pull() (moved bool, err error) {
	start := g.chain().Position
	err = g.pulling.take(g.svc.life, func() error { return g.pullAfter(start) })
	if err != nil && !errors.Is(err, errSlowSource) {
		g.svc.complain(g.logger().WithError(err), "catching up was cut short")
	}
	return g.chain().Position > start, err
}

func (g *group) pullAfter(tip txlog.Position) error {
	s, pages, snapshots := g.svc, g.svc.pageTurns, g.svc.snapshotTurns
	// Other groups wait for the system group, so it must not wait for them.
	if g.name == txlog.System {
		pages, snapshots = nil, nil
	}
	var source *offer
	find := func() error {
		if source = nil; g.chain().Position == tip {
			source = g.findSource(tip)
		}
		return nil
	}
	if err := pages.take(s.life, find); err != nil || source == nil {
		return err
	}
	if source.way == byLog {
		return g.pullLog(source, pages)
	}
	if err := g.readyToCopy(); err != nil {
		return err
	}
	return snapshots.take(s.life, func() error {
		// The wait may have been long.
		if err := find(); err != nil || source == nil {
			return err
		}
		if source.way == byLog {
			return g.pullLog(source, pages)
		}
		return g.pullSnapshot(source)
	})
}

// pullLog copies a site's log, up to where that ended and then for as long as it
// comes in full pages. It takes a turn for each, so that groups share them.
func (g *group) pullLog(source *offer, pages turns) error {
	for {
		var size int
		err := pages.take(g.svc.life, func() (err error) {
			size, err = g.pullLogPage(source)
			return err
		})
		if err != nil || size == 0 || size <= logPageBytes/2 && g.chain().Position >= source.standing.Decided {
			return err
		}
	}
}

// pullLogPage learns the entries after the tip, and returns their size.
func (g *group) pullLogPage(source *offer) (size int, err error) {
	s, next := g.svc, g.chain().Position+1
	reply, err := s.fetchPage(source.from, &wire.Request{Group: g.name, Log: &wire.Log{From: next, Bytes: logPageBytes}})
	if reply == nil {
		return 0, err
	}
	for i, e := range reply.Entries {
		if err := g.learnLogged(s.patient.context(), next+txlog.Position(i), e); err != nil {
			return 0, err
		}
		size += len(e.Value.Bytes)
	}
	if size > 0 {
		mark.CatchUp.Hit()
	}
	return size, err
}
