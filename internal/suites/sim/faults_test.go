package sim

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
)

const (
	// tick is how often the operator looks up during a storm.
	tick = timeout / 8
	// aftermath is how long a storm outlasts the operator's work, and longestStorm
	// when it ends regardless.
	aftermath, longestStorm = 3 * timeout, 40 * timeout
)

// storm injects faults until its time is up, and the operator is done.
func (w *world) storm(operator *operator) {
	d := newDice(w.seed, 1)
	kinds, pace := w.drawFaults(d)
	start := time.Now()
	for next, end := start, start.Add(w.stormTime); time.Now().Before(end); time.Sleep(tick) {
		operator.step()
		if later := time.Now().Add(aftermath); !operator.idle() && later.After(end) && later.Sub(start) < longestStorm {
			end = later
		}
		if time.Now().Before(next) {
			continue
		}
		// Each fault has dice of its own, so the next does not depend on what
		// this one found.
		switch own := d.fork(); {
		case len(kinds) > 0 && d.chance(0.6):
			pick(d, kinds...)(own)
		case d.chance(0.5):
			w.healNetwork()
		default:
			w.healSite(w.anySite(own))
		}
		next = time.Now().Add(d.upTo(pace))
	}
}

// drawFaults returns the kinds of fault in this storm, and the longest time between
// two. Each seed uses only some kinds, since all at once would leave little to commit.
func (w *world) drawFaults(d dice) (kinds []func(dice), pace time.Duration) {
	share, pace := 0.45, pick(d, 400*time.Millisecond, time.Second, 2*time.Second)
	switch w.theme {
	case reshaping:
		share = 0.12
	case rivalry:
		pace = 300 * time.Millisecond
		kinds = append(kinds, w.degradeNetwork, w.failStore, w.flap)
		share = 0.2
	case turmoil, sickness:
	}
	for _, kind := range []func(dice){
		w.degradeNetwork, w.partition, w.cutOneWay, w.flap, w.failStore, w.killService, w.crashSite, w.killClient, w.outage,
		func(d dice) { w.sickenStore(d, w.anySite(d)) },
		func(d dice) { w.sickenNetwork(d, w.anySite(d)) },
	} {
		if d.chance(share) {
			kinds = append(kinds, kind)
		}
	}
	if w.across > 0 && d.chance(0.7) {
		kinds = append(kinds, w.ambush)
	}
	if w.across > 0 && d.chance(0.4) && w.theme != sickness {
		kinds = append(kinds, w.backUp)
	}
	for _, chore := range []func(dice){w.backUp, w.rotateKey} {
		// A backup puts off collection, which a sick minority must not.
		if d.chance(share/2) && w.theme != sickness {
			kinds = append(kinds, chore)
		}
	}
	return kinds, pace
}

func (w *world) anySite(d dice) *site { return pick(d, w.members()...) }

func (w *world) healNetwork() {
	w.Note("heal the network")
	w.Net.Heal()
	for _, s := range w.sites {
		if s.absence == unplugged {
			w.cutOff(s.hosts, silence{deaf: true, mute: true})
		}
	}
}

func (w *world) healthyStore() memstore.Faults {
	return memstore.Faults{Seed: w.seed, ShortPage: w.shortPages}
}

func (w *world) healSite(s *site) {
	w.Note("mend %s", s.Name)
	w.Disks[s.Name].SetFaults(w.healthyStore())
	w.cureStore(s)
	w.boot(s)
}

// outage cuts one site off from a whole cluster, for longer than a short history.
func (w *world) outage(d dice) {
	s := w.anySite(d)
	w.healAll()
	w.cutOff(s.hosts, silence{deaf: true, mute: true})
	time.Sleep(3*timeout + d.upTo(3*timeout))
	w.healNetwork()
	if d.chance(0.5) {
		w.makeFlaky(d, w.members()...)
	}
}

func (w *world) degradeNetwork(d dice) {
	bad := simnet.Faults{
		Jitter: pick(d, 0, 5*time.Millisecond, 50*time.Millisecond), Loss: pick(d, 0, 0.05, 0.3), Duplicate: pick(d, 0, 0.2),
		Straggle: pick(d, 0, 0.05), StraggleFor: 6 * timeout,
	}
	w.Note("weather %+v", bad)
	w.eachLink(func(_, _ *site, f *simnet.Faults) {
		bad.Delay, bad.Cut = f.Delay, f.Cut
		*f = bad
	})
}

// split draws two sides, and returns a function that cuts or joins them.
func (w *world) split(d dice) func(cut bool) {
	side := d.Uint64()
	return func(cut bool) {
		w.Note("cut %t between the sides %07b (a is last)", cut, side&127)
		w.eachLink(func(from, to *site, f *simnet.Faults) {
			if side>>from.index&1 != side>>to.index&1 {
				f.Cut = cut
			}
		})
	}
}

func (w *world) partition(d dice) { w.split(d)(true) }

func (w *world) flap(d dice) {
	set := w.split(d)
	for i := range 6 {
		set(i%2 == 0)
		time.Sleep(d.upTo(timeout))
	}
}

func (w *world) cutOneWay(d dice) {
	deaf, unheard := w.anySite(d), w.anySite(d)
	w.Note("%s cannot hear %s", deaf.Name, unheard.Name)
	w.eachLink(func(from, to *site, f *simnet.Faults) { f.Cut = f.Cut || from == unheard && to == deaf })
}

func (w *world) failStore(d dice) { w.makeFlaky(d, w.anySite(d)) }

// makeFlaky makes stores misbehave now and then, as far as their contract allows.
func (w *world) makeFlaky(d dice, sites ...*site) {
	rate := func() float64 { return pick(d, 0, 0.03, 0.2) }
	faults := memstore.Faults{
		Error: rate(), Slow: 3 * rate(), Applied: rate(), Late: rate(), Resent: rate(), ShortPage: max(3*rate(), w.shortPages),
		MaxDelay: pick(d, 20*time.Millisecond, 200*time.Millisecond, 4*timeout),
	}
	for _, s := range sites {
		faults.Seed = d.Uint64()
		w.Note("store of %s: %+v", s.Name, faults)
		w.Disks[s.Name].SetFaults(faults)
	}
}

func (w *world) killService(d dice) {
	s, i := w.anySite(d), d.IntN(w.services)
	w.Note("kill %s", s.hosts[i])
	w.Kill(s.hosts[i])
	if d.chance(0.5) {
		w.boot(s)
	}
}

func (w *world) crashSite(d dice) {
	victims := []*site{w.anySite(d)}
	if d.chance(0.2) {
		victims = w.members()
	}
	for _, s := range victims {
		w.Note("crash %s", s.Name)
		w.Crash(s.Name)
	}
	if len(victims) > 1 || d.chance(0.5) {
		for _, s := range victims {
			w.boot(s)
		}
	}
}

// announceCommit springs an ambush, if one is set.
func (w *world) announceCommit(home *site) {
	select {
	case w.commits <- home:
	default:
	}
}

// ambush waits for a commit across groups. It stops the sender's site, or all, between the
// parts or before the resolves.
func (w *world) ambush(d dice) {
	var home *site
	select {
	case home = <-w.commits:
	case <-time.After(timeout):
		return
	}
	time.Sleep(d.upTo(4 * (w.delays[home.index] + w.delays[0])))
	victims := pick(d, []*site{home}, []*site{home}, []*site{home}, w.members())
	if d.chance(0.7) {
		for i, c := range w.clients {
			if c.site == home.index {
				w.restartClient(i) // It would send the transaction again.
			}
		}
	}
	for _, s := range victims {
		w.Note("ambush %s", s.Name)
		w.Crash(s.Name)
	}
	for _, s := range victims {
		w.boot(s)
	}
}

func (w *world) killClient(d dice) { w.restartClient(d.IntN(len(w.clients))) }

func (w *world) restartClient(i int) {
	w.mu.Lock()
	kill := w.clientKillers[i]
	w.mu.Unlock()
	if kill != nil {
		w.Note("kill %s", clientHost(i))
		kill()
	}
}
