package sim

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/txclient"
)

// writer is a client that keeps updating a row of its own, and times its waits.
// Nobody else writes that row, so only the cluster can hold it up.
type writer struct {
	*actor
	group    string
	deadline time.Duration
	// blind skips the read, so that a commit is the first thing to reach the site.
	blind bool
	// across writes its row in every group.
	across bool
	// embedded shares the process, and so the fate, of the site's first service.
	embedded bool
	// excused is set once it cannot be expected to commit.
	excused bool
	serial  int
	resting atomic.Bool

	mu sync.Mutex
	// waitingSince is when the first try since the last commit began, if one has.
	waitingSince time.Time
	longWaits    []time.Duration
}

func (w *world) newWriter(d dice, name string, home *site, group string) *writer {
	options := []txclient.Option{txclient.WithProtocol(pick(d, w.protocols...))}
	local := w.service(home, 0)
	embedded := d.chance(0.25) && local != nil
	if embedded {
		options = append(options, txclient.WithLocalService(local))
	}
	writer := &writer{
		actor: w.newActor(home.writerHost(), name, home, options...), group: group, embedded: embedded,
		deadline: pick(d, timeout/2, 9*timeout/10, 3*timeout/2, 20*timeout), blind: d.chance(0.5), across: d.chance(w.across / 2),
	}
	w.Note("%s writes to %s: deadline %v, blind %t, across %t, embedded %t", name, group, writer.deadline, writer.blind, writer.across, embedded)
	return writer
}

func (w *writer) write(ctx context.Context) {
	if w.resting.Load() {
		return
	}
	w.mu.Lock()
	if w.waitingSince.IsZero() {
		w.waitingSince = time.Now()
	}
	w.mu.Unlock()

	w.serial++
	ops := []history.Op{history.GetAbsent(w.name, "x"), history.Put(w.name, "x", fmt.Sprint(w.serial))}
	if w.blind {
		ops = ops[1:]
	}
	for _, group := range w.w.groups {
		if w.across && group != w.group {
			ops = append(ops, history.Add(w.name, counter, 1).In(group))
		}
	}
	ctx, cancel := context.WithTimeout(ctx, w.deadline)
	defer cancel()
	if w.run(ctx, script{group: w.group, style: update, across: w.across, ops: ops}) != nil {
		return
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	w.longWaits, w.waitingSince = w.withPresentWait(), time.Time{}
}

// resetStalls forgets the waits so far.
func (w *writer) resetStalls() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.longWaits = nil
	if !w.waitingSince.IsZero() {
		w.waitingSince = time.Now()
	}
}

// stalls returns the waits that were too long, the unfinished one included.
func (w *writer) stalls() []time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.withPresentWait()
}

func (w *writer) withPresentWait() []time.Duration {
	if wait := time.Since(w.waitingSince); !w.waitingSince.IsZero() && wait > stallAbove {
		return append(slices.Clip(w.longWaits), wait)
	}
	return w.longWaits
}
