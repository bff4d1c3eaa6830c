package sim

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/txclient"
)

// turnBound is for a slow transaction to commit among quick ones.
const turnBound = 20 * timeout

// contend demands that nobody starves in a healthy cluster. Quick writers change a cell
// several times during each attempt of a slow transaction that reads it.
func (w *world) contend(d dice) {
	const hot = "hot"
	groups, members := w.groups[:min(2, len(w.groups))], w.members()
	for _, s := range members {
		w.commitAt(s, pick(d, w.protocols...), groups...)
	}
	draw := func(label string) script {
		s := script{group: groups[0], style: update, ops: []history.Op{history.Add(hot, counter, 1)}}
		if d.chance(0.5) {
			s.ops = []history.Op{history.GetRow(hot, nil), history.Add(hot, counter, 1)}
		}
		if s.across = w.across > 0 && d.chance(0.6); s.across {
			s.ops = append(s.ops, history.Add(hot, label, 1).In(groups[1]))
		}
		return s
	}
	join := func(name string) *actor {
		home := pick(d, members...)
		return w.newActor(home.writerHost(), name, home, txclient.WithProtocol(pick(d, w.protocols...)))
	}

	roundTrip := 4 * slices.Max(w.delays)
	competing, stop := context.WithCancel(context.Background())
	var actors []*actor
	for i := range 3 {
		name := fmt.Sprint("quick", i)
		a, s := join(name), draw(name)
		actors = append(actors, a)
		w.busy.Go(func() {
			for peers.Sleep(competing, timeout/16) == nil {
				ctx, cancel := context.WithTimeout(context.Background(), turnBound)
				_ = a.run(ctx, s) // the slow one is judged
				cancel()
			}
		})
	}
	slow, s := join("slow"), draw("slow")
	s.ops = slices.Insert(s.ops, 0, history.GetAbsent(hot, counter))
	s.pauseBeforeCommit = timeout/4 + 2*roundTrip
	if d.chance(0.5) {
		w.backUp(d)
	}
	ctx, cancel := context.WithTimeout(context.Background(), turnBound)
	defer cancel()
	start := time.Now()
	if err := slow.run(ctx, s); err != nil {
		w.failf("a slow transaction has not committed after %v: %v", time.Since(start), err)
	}
	stop()
	w.busy.Wait()
	for _, a := range append(actors, slow) {
		a.close()
	}
}
