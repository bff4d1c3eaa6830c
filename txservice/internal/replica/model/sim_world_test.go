package model

import (
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// world is one simulated run: a clock, a network and the sites on it. All that
// happens is an action on its agenda, and all chance comes from its seed.
type world struct {
	rng *rand.Rand
	now time.Duration
	// agenda has the next action last.
	agenda []action

	plan     plan
	sites    []*site
	services []*service
	// stormy is set until the faults heal.
	stormy bool
	// carried holds the arrival of each message, for the network to repeat.
	carried []func()

	ledger *ledger
	// proposed holds each value that was ever sent, as the acceptors' slots would.
	proposed map[txlog.Hash]txlog.Value
	serial   uint64
	// unfinished counts the clients and operators that have yet to get their answer.
	unfinished int

	steps    int
	coverage coverage
	// trace, if set, gets a line for each step and fault.
	trace io.Writer
}

type action struct {
	at time.Duration
	do func()
	// owner, if set, must still be running, or the action is dropped.
	owner *process
}

func (w *world) clock() time.Time { return dawn.Add(w.now) }

func (w *world) chance(percent int) bool { return w.rng.IntN(100) < percent }

func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.rng.Int64N(int64(limit)))
}

func pick[T any](w *world, from []T) T { return from[w.rng.IntN(len(from))] }

func (w *world) after(delay time.Duration, do func()) { w.schedule(nil, delay, do) }

func (w *world) schedule(owner *process, delay time.Duration, do func()) {
	at := w.now + max(delay, 0)
	i := sort.Search(len(w.agenda), func(i int) bool { return w.agenda[i].at <= at })
	w.agenda = slices.Insert(w.agenda, i, action{at, do, owner})
}

func (w *world) runNext() {
	next := w.agenda[len(w.agenda)-1]
	w.agenda = w.agenda[:len(w.agenda)-1]
	w.now = next.at
	if next.owner == nil || !next.owner.dead {
		next.do()
	}
}

var errSilent = errors.New("no answer")

// repeatable is how many of the latest messages may arrive again. They span a few terms.
const repeatable = 100

// carry takes a message from one site to another: any number of times, and in no
// order. Within a site, a loss stands for an error of the store. It calls lost if the
// sender gives up, which it may also do on a message that is only late.
func (w *world) carry(from, to *site, arrive, lost func()) {
	delay := w.upTo(w.plan.latency)
	if from == to {
		delay /= 8
	}
	switch {
	case !w.stormy:
	case from != to && (w.now < from.muteUntil || w.now < to.deafUntil), w.chance(w.plan.loss):
		lost()
		return
	case w.chance(w.plan.delays):
		delay = w.longDelay()
		if w.chance(30) {
			lost()
		}
	}
	w.after(delay, arrive)
	if w.stormy && w.plan.repeats > 0 {
		w.carried = append(w.carried, arrive)
		if w.chance(w.plan.repeats) {
			w.after(delay, pick(w, w.carried[max(len(w.carried)-repeatable, 0):]))
		}
	}
}

// longDelay is a few round trips, in which a leader may change, or up to a timeout.
func (w *world) longDelay() time.Duration {
	return w.upTo(pick(w, []time.Duration{12 * w.plan.latency, timeout}))
}

// call asks a service. The caller hears at least one answer or failure, provided
// that serve replies, and may hear several.
func call[R any](from *process, to *service, serve func(at *process, reply func(R)), hear func(R, error)) {
	w := from.world
	fail := func() {
		var none R
		from.after(w.longDelay()/4, func() { hear(none, errSilent) })
	}
	reply := func(r R) {
		w.carry(to.site, from.site, func() {
			if !from.dead {
				hear(r, nil)
			}
		}, fail)
	}
	w.carry(from.site, to.site, func() {
		if to.process.dead {
			fail()
		} else {
			serve(to.process, reply)
		}
	}, fail)
}

// callOnce is call with a deadline, for a caller that hears exactly one outcome.
func callOnce[R any](from *process, to *service, serve func(at *process, reply func(R)), hear func(R, error)) {
	heard := false
	first := func(r R, err error) {
		if !heard {
			heard = true
			hear(r, err)
		}
	}
	call(from, to, serve, first)
	var none R
	from.after(timeout, func() { first(none, errSilent) })
}

func (w *world) site(name string) *site {
	return w.sites[slices.IndexFunc(w.sites, func(s *site) bool { return s.voter.Site == name })]
}

// serviceAt returns any of a site's services.
func (w *world) serviceAt(site string) *service { return pick(w, w.site(site).services) }

func (w *world) serviceNamed(address string) *service {
	return w.services[slices.IndexFunc(w.services, func(s *service) bool { return s.address == address })]
}
