package sim

import (
	"context"
	"errors"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Clients keep to the services that work. Inspectors ask every service, in its own
// process, so they also reach those that are cut off, far behind or removed.

var errNotRunning = errors.New("the service is not running")

// askService sends a request to a site's ith service.
func (w *world) askService(ctx context.Context, s *site, i int, req wire.Request) (*wire.Reply, error) {
	p := w.service(s, i)
	if p == nil {
		return nil, errNotRunning
	}
	return p.Ask(ctx, req)
}

// inspection asks one service one question, and checks the answer if one comes.
type inspection func(ctx context.Context, d dice, s *site, i int)

// inspect repeats an inspection of each service, until ctx ends.
func (w *world) inspect(ctx context.Context, d dice, pause time.Duration, inspection inspection) {
	for _, s := range w.sites {
		for i := range w.services {
			d := d.fork()
			w.busy.Go(func() {
				for peers.Sleep(ctx, d.upTo(pause)) == nil {
					if w.service(s, i) == nil {
						_ = peers.Sleep(ctx, timeout) // the loop ends with the context
					}
					inspection(ctx, d, s, i)
				}
			})
		}
	}
}

// startInspectors keeps the services under watch for as long as the storm lasts.
func (w *world) startInspectors() {
	d := newDice(w.seed, 5)
	w.inspect(w.storming, d, pick(d, timeout/8, timeout/2), w.inspectRead)
	if d.chance(0.3) || w.theme == reshaping {
		w.inspect(w.storming, d, timeout, w.inspectConfirmation)
	}
	for _, s := range w.members() {
		if d := d.fork(); w.changes > 0 && d.chance(0.5) {
			w.busy.Go(func() { w.foundGroup(d, s) })
		}
	}
}

// inspectRead demands that a read gives what the log says of its position.
func (w *world) inspectRead(ctx context.Context, d dice, s *site, i int) {
	group := txlog.Group(pick(d, w.groups...))
	read := &wire.Read{OrLater: true, From: txlog.Cell{Key: w.drawKey(d)}, Rows: 4}
	if d.chance(0.7) {
		read.Attrs = pick(d, attrs[:1], attrs[1:], attrs)
	}
	if d.chance(w.counts) && read.Attrs != nil {
		read.Attrs = append([]string{counter}, read.Attrs...)
	}
	if w.across > 0 {
		read.Locked = pick(d, wire.FailOnCommit, wire.MoveOnCommit, wire.ReportLock, wire.PastLocks)
		if d.chance(0.2) {
			read = &wire.Read{OrLater: true, Ledger: true}
		}
	}
	if floor := w.scribe.stored(s.Name, group).Floor.Position; d.chance(0.2) {
		read.At, read.OrLater = floor-min(floor, txlog.Position(d.IntN(8))), false
	}
	w.readChecked(ctx, s, i, group, read)
}

// readChecked returns a page from one service, if it gives one.
func (w *world) readChecked(ctx context.Context, s *site, i int, group txlog.Group, read *wire.Read) (wire.Page, bool) {
	reply, err := w.askService(ctx, s, i, wire.Request{Group: group, Read: read})
	if err != nil || reply.Waiting {
		return wire.Page{}, false
	}
	if err := w.scribe.checkPage(group, read, reply.Page); err != nil {
		w.failf("%s is wrong about group %q: %v", s.hosts[i], group, err)
	}
	return reply.Page, true
}

// inspectConfirmation demands that a confirmed position includes every commit that
// had ended, whether or not a read would show the difference.
func (w *world) inspectConfirmation(ctx context.Context, d dice, s *site, i int) {
	group := txlog.Group(pick(d, w.groups...))
	committed := w.scribe.acknowledged(group)
	reply, err := w.askService(ctx, s, i, wire.Request{Group: group, Begin: &wire.Begin{Confirm: true}})
	if err == nil && reply.Chain.Position < committed {
		w.failf("%s confirmed position %d of group %q after a commit at %d", s.hosts[i], reply.Chain.Position, group, committed)
	}
}

// foundGroup brings a new group to a site at some time, and insists on it.
func (w *world) foundGroup(d dice, s *site) {
	req := wire.Request{Group: txlog.Group("new-" + s.Name), Begin: &wire.Begin{Confirm: true}}
	for pause := d.upTo(w.stormTime); peers.Sleep(w.storming, pause) == nil; pause = timeout / 16 {
		if _, err := w.askService(w.storming, s, d.IntN(w.services), req); err == nil {
			w.Note("site %s founded a group", s.Name)
			return
		}
	}
}
