package sim

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// What a healthy majority is held to while the other sites are sick. docs/testing.md
// states these bounds.
const (
	// A client that waits longer than stallAbove for a commit has stalled.
	stallAbove = timeout
	// stallBound is the longest stall of a client at a healthy site. It may stall once
	// for each sick site.
	stallBound = 5 * timeout
	// campaignsBound is how often, for each sick site, a group's leader may be deposed.
	// Each time stalls every client, though perhaps too briefly to count.
	campaignsBound = 6
	// failoverBound is the longest that a client at a sick site waits for a commit.
	failoverBound = 12 * timeout
	// catchUpBound is for a healthy site to apply what was committed.
	catchUpBound = 12 * timeout
	// collectBound, beyond the history window, is for it to collect that.
	collectBound = 30 * timeout
	// haltBound is for a damaged site to stop.
	haltBound = 8 * timeout

	// sickTime is the least that a sickness lasts, which gives stalls time to recur.
	sickTime = 30 * timeout
)

// sickPeriod is a stretch of a run in which a minority is sick, and nothing else is wrong.
type sickPeriod struct {
	*world
	dice          dice
	sick, healthy []*site
	writers       []*writer
	// damageIsEvident is set if a sick site, the first, is damaged.
	damageIsEvident func() bool
	goals           []goal
}

// goal is something that has to come about in time.
type goal struct {
	what    string
	by      time.Time
	reached func() bool
}

// sickenMinority demands progress of the majority during faults, and not only after.
func (w *world) sickenMinority() {
	period := &sickPeriod{world: w, dice: newDice(w.seed, 6)}
	d := period.dice
	w.healAll()
	for _, s := range w.members() {
		w.commitAt(s, pick(d, w.protocols...), w.groups...)
	}
	period.chooseSick()

	writing, stop := context.WithCancel(context.Background())
	defer w.busy.Wait()
	defer stop()
	period.startWriters(writing)
	time.Sleep(2*timeout + d.upTo(timeout))
	returning := d.chance(0.4)
	if returning {
		period.causeOutage(period.healthy[0])
	}
	for _, s := range period.sick {
		period.sicken(s)
	}
	if returning {
		w.boot(period.healthy[0])
	}
	onset := time.Now()
	for _, writer := range period.writers {
		writer.resetStalls()
	}
	w.inspect(writing, d, timeout, w.inspectRead)
	period.setGoals()
	period.demandSteadyLeaders()
	period.await(onset.Add(sickTime))
	period.demandCatchUp()
	period.await(time.Now())
	for _, writer := range period.writers {
		period.judge(writer)
	}
	stop()
	period.endSickness()
}

// chooseSick picks the sick. The leader has the most to lose, so it is often among them.
func (w *sickPeriod) chooseSick() {
	sites := shuffled(w.dice, w.members())
	leader := w.scribe.stored(sites[0].Name, txlog.Group(w.groups[0])).Lead.Site
	if i := slices.IndexFunc(sites, func(s *site) bool { return s.Name == leader }); w.dice.chance(0.5) && i > 0 {
		sites[0], sites[i] = sites[i], sites[0]
	}
	n := (len(sites) - 1) / 2
	w.sick, w.healthy = sites[:n], sites[n:]
}

// causeOutage stops a site while the others commit. A lull follows, in which they
// drop the entries from memory, so that it has to catch up from their stores.
func (w *sickPeriod) causeOutage(s *site) {
	w.Note("an outage at %s", s.Name)
	w.Crash(s.Name)
	w.excuseWriters(s, false)
	time.Sleep(3*timeout + w.dice.upTo(3*timeout))
	for _, writer := range w.writers {
		writer.resting.Store(true)
	}
	time.Sleep(3 * timeout)
	for _, writer := range w.writers {
		writer.resting.Store(false)
	}
}

func (w *sickPeriod) sicken(s *site) {
	switch d, kind := w.dice.fork(), w.dice.IntN(10); {
	case kind == 0:
		w.Note("crash %s", s.Name)
		w.Crash(s.Name)
		w.excuseWriters(s, false)
	case kind == 1 && s == w.sick[0]:
		w.damageIsEvident = w.damage(d, s)
	case kind <= 3:
		w.excuseWriters(s, w.sickenNetwork(d, s))
	default:
		w.sickenStore(d, s)
	}
}

// excuseWriters expects nothing more of the clients that are down or cut off along
// with a site's services: the embedded ones, or all.
func (w *sickPeriod) excuseWriters(s *site, all bool) {
	for _, writer := range w.writers {
		writer.excused = writer.excused || writer.home == s && (all || writer.embedded)
	}
}

func (w *sickPeriod) demand(within time.Duration, reached func() bool, format string, args ...any) {
	what := fmt.Sprintf("within %d timeouts, %s", within/timeout, fmt.Sprintf(format, args...))
	w.goals = append(w.goals, goal{what, time.Now().Add(within), reached})
}

// await runs until a time, and then until each goal is reached or overdue.
func (w *sickPeriod) await(until time.Time) {
	for ; time.Now().Before(until) || len(w.goals) > 0; time.Sleep(timeout / 2) {
		w.goals = slices.DeleteFunc(w.goals, func(g goal) bool {
			reached, overdue := g.reached(), time.Now().After(g.by)
			if !reached && overdue {
				w.failf("with a healthy majority, it is not so that %s", g.what)
			}
			return reached || overdue
		})
	}
}

func (w *sickPeriod) setGoals() {
	w.demandCatchUp()
	if w.plan.history < time.Hour {
		w.demandCollection()
	}
	if s := w.sick[0]; w.damageIsEvident != nil {
		w.demand(haltBound, func() bool {
			w.reap(s)
			return s.halted || !w.damageIsEvident()
		}, "damaged site %s stops", s.Name)
	}
}

func (w *sickPeriod) demandCatchUp() {
	w.eachHealthyReplica(func(s *site, group txlog.Group) {
		committed := w.scribe.acknowledged(group)
		w.demand(catchUpBound, func() bool { return w.scribe.stored(s.Name, group).Floor.Position >= committed },
			"site %s holds group %q up to position %d", s.Name, group, committed)
	})
}

// demandCollection asks for more than was committed before the sickness, so that the
// horizon has to move during it.
func (w *sickPeriod) demandCollection() {
	w.eachHealthyReplica(func(s *site, group txlog.Group) {
		beyond := w.scribe.acknowledged(group) + 2
		w.demand(w.plan.history+collectBound, func() bool {
			ctx, cancel := context.WithTimeout(context.Background(), timeout/8)
			defer cancel()
			reply, err := w.askService(ctx, s, 0, wire.Request{Group: group, Progress: &wire.Progress{}})
			return err == nil && reply.Standing.Collected >= beyond
		}, "site %s collects group %q up to position %d", s.Name, group, beyond)
	})
}

func (w *sickPeriod) demandSteadyLeaders() {
	end, most := time.Now().Add(sickTime), campaignsBound*len(w.sick)
	w.eachHealthyReplica(func(s *site, group txlog.Group) {
		before := w.scribe.campaigns(s.Name, group)
		w.demand(sickTime, func() bool {
			return time.Now().After(end) && w.scribe.campaigns(s.Name, group)-before <= most
		}, "site %s sees at most %d campaigns in group %q", s.Name, most, group)
	})
}

func (w *sickPeriod) eachHealthyReplica(do func(*site, txlog.Group)) {
	for _, s := range w.healthy {
		for _, group := range w.groups {
			do(s, txlog.Group(group))
		}
	}
}

func (w *sickPeriod) judge(writer *writer) {
	stalls := writer.stalls()
	w.Note("%s stalled for %v", writer.name, stalls)
	switch sick := len(w.sick); {
	case len(stalls) == 0, writer.excused:
	case slices.Contains(w.sick, writer.home):
		if slices.Max(stalls) > failoverBound {
			w.failf("%s, at a sick site, could reach a healthy majority and stalled for %v", writer.name, stalls)
		}
	case slices.Max(stalls) > stallBound || len(stalls) > sick:
		w.failf("%s, at a site of the healthy majority, stalled for %v", writer.name, stalls)
	}
}

// endSickness cures the sick, and does what a damaged site asks for.
func (w *sickPeriod) endSickness() {
	s := w.sick[0]
	damaged := s.damaged
	if damaged {
		w.wipe(s)
	}
	w.healAll()
	if damaged {
		w.eventually("rebuilding", func(ctx context.Context) error { return w.attempt(ctx, change{rebuild, s}) })
	}
}

func (w *sickPeriod) startWriters(ctx context.Context) {
	d := w.dice
	start := func(home *site, group string, think time.Duration) {
		writer := w.newWriter(d.fork(), fmt.Sprint(home.writerHost(), len(w.writers)), home, group)
		w.writers = append(w.writers, writer)
		d := d.fork()
		w.busy.Go(func() {
			defer writer.close()
			for peers.Sleep(ctx, think/2+d.upTo(think)) == nil {
				writer.write(ctx)
			}
		})
	}
	for i, s := range w.healthy {
		start(s, w.groups[i%len(w.groups)], timeout/2)
	}
	// A busy writer draws the lead to a sick site. One that is idle leaves the others
	// to find out for themselves.
	for _, s := range w.sick {
		if d.chance(0.75) {
			start(s, w.groups[0], pick(d, timeout/12, timeout/2))
		}
	}
}
