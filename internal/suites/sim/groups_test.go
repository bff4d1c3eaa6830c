package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/txclient"
)

// drops counts the drops that ended well, and omissions the groups that a list left out,
// in all runs.
var drops, omissions atomic.Uint64

// groupIdleTime lets groups rest between any two transactions, in half of the seeds. Those
// about sickness count campaigns, and each rest costs one.
func (p plan) groupIdleTime() time.Duration {
	if p.theme == sickness {
		return 0
	}
	return pick(newDice(p.seed, 30), 0, 0, time.Nanosecond, timeout)
}

// startDropper drops and lists groups until the storm ends, in some seeds. Those with
// larger values count on the rows that they stored beforehand.
func (w *world) startDropper() {
	d := newDice(w.seed, 31)
	if w.valueSize != smallValues || !d.chance(0.25) {
		return
	}
	w.busy.Go(func() {
		for life, pause := 0, pick(d, timeout/2, 2*timeout, 6*timeout); peers.Sleep(w.storming, d.upTo(pause)) == nil; life++ {
			a := w.newActor("dropper", fmt.Sprint("dropper.", life), pick(d, w.members()...), txclient.WithProtocol(pick(d, w.protocols...)))
			ctx, cancel := context.WithTimeout(a.life, pick(d, timeout/4, 4*timeout))
			if d.chance(0.7) {
				a.drop(ctx, pick(d, w.groups...))
			}
			a.list(ctx)
			cancel()
			a.close()
		}
	})
}

// A group that does not exist has no rows, so saying so is a strict read of all of it.
func recordAbsent(record *history.Tx) {
	record.Add(history.Scan("", "", 0))
	record.Committed(0)
}

func (a *actor) drop(ctx context.Context, group string) {
	dropping, looking := a.w.history.Begin(a.name, group), a.w.history.Begin(a.name, group)
	dropping.Add(history.Drop())
	err := a.client.Drop(ctx, group)
	a.w.Note("%s Drop %s: %v", a.name, group, err)
	switch {
	case err == nil:
		dropping.Committed(0)
		drops.Add(1)
	case errors.Is(err, txclient.ErrUnknownOutcome):
		dropping.Unknown()
	case errors.Is(err, txclient.ErrNotFound), errors.Is(err, txclient.ErrUnavailable):
		dropping.Aborted()
	default:
		a.w.failf("%s got an error of no expected kind from a drop: %v", a.name, err)
	}
	if errors.Is(err, txclient.ErrNotFound) {
		recordAbsent(looking)
	} else {
		looking.Aborted()
	}
}

func (a *actor) list(ctx context.Context) {
	var records []*history.Tx
	for _, group := range a.w.groups {
		records = append(records, a.w.history.Begin(a.name, group))
	}
	var names []string
	var failure error
	for name, err := range a.client.Groups(ctx) {
		names, failure = append(names, name), err
	}
	a.w.Note("%s Groups: %q %v", a.name, names, failure)
	for i, record := range records {
		if failure != nil || slices.Contains(names, a.w.groups[i]) {
			record.Aborted()
			continue
		}
		recordAbsent(record)
		omissions.Add(1)
	}
}
