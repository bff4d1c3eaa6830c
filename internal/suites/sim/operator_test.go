package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
)

type verb string

const (
	add     verb = "add"
	remove  verb = "remove"
	rebuild verb = "rebuild"
)

// change is a change of sites, which an operator reruns until it is done.
type change struct {
	verb verb
	site *site
}

func (c change) String() string { return fmt.Sprint(c.verb, " ", c.site.Name) }

// operate runs some work with a fresh link to the cluster.
func (w *world) operate(ctx context.Context, work func(context.Context, *admin.Admin) error) error {
	a, err := admin.Open(w.On("operator"), w.anyConfig(), "", nil)
	if err != nil {
		return err
	}
	return errors.Join(work(ctx, a), a.Close())
}

// attempt runs the command for a change. If it succeeds, the cluster file follows.
func (w *world) attempt(ctx context.Context, c change) error {
	return w.operate(ctx, func(ctx context.Context, a *admin.Admin) (err error) {
		var result admin.SiteChange
		switch c.verb {
		case add:
			result, err = a.AddSite(ctx, c.site.Site, admin.SiteOptions{})
		case remove:
			result, err = a.RemoveSite(ctx, c.site.Name, admin.SiteOptions{})
		case rebuild:
			result, err = a.RebuildSite(ctx, c.site.Name, admin.SiteOptions{})
		}
		w.Note("operator: %v: %v", c, err)
		if err != nil {
			return err
		}
		w.mu.Lock()
		w.Config.Sites, w.epoch = result.Sites, result.Epoch
		c.site.member = c.verb != remove
		w.mu.Unlock()
		w.checkHandedOver()
		return nil
	})
}

func (w *world) checkHandedOver() {
	var names []string
	for _, s := range w.members() {
		names = append(names, s.Name)
	}
	w.mu.Lock()
	epoch := w.epoch
	w.mu.Unlock()
	w.scribe.checkHandedOver(epoch, names)
}

// operator makes changes of sites amid the faults, one after another. The storm's
// goroutine calls it between faults, and the attempts run beside them.
type operator struct {
	w    *world
	dice dice
	// left counts the changes that have not begun, and added the spares in use.
	left, added int
	// away is a member that misses the changes, if any does.
	away *site

	// change is under way, if it is not nil. Nothing happens before due.
	change *change
	due    time.Time
	// result is that of the attempt that is running, if one is.
	result chan error
	cancel context.CancelFunc
}

func (w *world) newOperator() *operator {
	d := newDice(w.seed, 3)
	return &operator{w: w, dice: d, left: w.changes, due: time.Now().Add(d.upTo(w.stormTime / 2))}
}

func (o *operator) idle() bool { return o.change == nil && o.left == 0 }

// step does what is due: it begins the next change, or tries this one again.
func (o *operator) step() {
	if o.result != nil {
		select {
		case err := <-o.result:
			o.ended(err)
		default:
			return
		}
	}
	switch {
	case o.idle():
		o.bringBackAbsent()
	case time.Now().Before(o.due) || !o.w.formed():
	case o.change == nil:
		o.begin()
	default:
		o.prepareSite()
		// Some attempts are cut off, as by Ctrl-C.
		ctx, cancel := context.WithTimeout(context.Background(), pick(o.dice, timeout/2+o.dice.upTo(2*timeout), 12*timeout, 12*timeout))
		result, c := make(chan error, 1), *o.change
		o.result, o.cancel = result, cancel
		go func() { result <- o.w.attempt(ctx, c) }()
	}
}

func (o *operator) begin() {
	w, d := o.w, o.dice.fork()
	if first := o.left == w.changes; first && w.theme == reshaping && w.plan.sites >= 3 && d.chance(0.7) {
		o.away = w.anySite(d)
		w.sendAway(o.away, pick(d, poweredOff, unplugged, unplugged))
	}
	o.left--
	choices := o.choices(d)
	if len(choices) == 0 {
		return
	}
	c := pick(d, choices...)
	o.change = &c
	w.Note("operator: %v", c)
	switch {
	case c.verb == add:
		o.added++
		w.mu.Lock()
		c.site.member = true
		w.mu.Unlock()
	case c.verb == rebuild && d.chance(0.5):
		w.wipe(c.site)
	case c.verb == rebuild:
		// The damaged site has some time to do harm.
		w.damage(d, c.site)
		o.due = time.Now().Add(d.upTo(4 * timeout))
	}
}

// choices returns the changes that can finish without the member that is away. Only
// one store is lost at a time, and never the only one: no protocol survives more.
func (o *operator) choices(d dice) []change {
	members := o.w.members()
	here := slices.DeleteFunc(slices.Clone(members), func(s *site) bool { return s == o.away })
	victim, others := pick(d, here...), len(here)-1
	var choices []change
	if o.added < spares {
		choices = append(choices, change{add, o.w.sites[o.w.plan.sites+o.added]})
	}
	if others > (len(members)-1)/2 {
		choices = append(choices, change{remove, victim})
	}
	if others > len(members)/2 || others == 1 && len(members) == 2 {
		choices = append(choices, change{rebuild, victim})
	}
	return choices
}

// prepareSite does what the operator is told to before the command.
func (o *operator) prepareSite() {
	s := o.change.site
	if s.damaged {
		o.w.wipe(s)
	}
	o.w.boot(s)
}

func (o *operator) ended(err error) {
	o.cancel()
	o.result = nil
	if err == nil {
		o.conclude()
	}
}

// conclude destroys a site that was removed, or forgets to and leaves it running.
func (o *operator) conclude() {
	if o.change.verb == remove && o.dice.chance(0.4) {
		o.w.wipe(o.change.site)
	}
	o.change = nil
}

func (o *operator) bringBackAbsent() {
	if o.away != nil {
		o.w.bringBack(o.away)
		o.away = nil
	}
}

// stop cuts off an attempt that is under way.
func (o *operator) stop() {
	if o.result != nil {
		o.cancel()
		o.ended(<-o.result)
	}
}

// finish completes a change that was begun, on a healed cluster.
func (o *operator) finish() {
	o.stop()
	o.bringBackAbsent()
	if o.change == nil {
		return
	}
	o.prepareSite()
	o.w.healAll()
	o.w.eventually(o.change.String(), func(ctx context.Context) error { return o.w.attempt(ctx, *o.change) })
	o.conclude()
}

// verify compares the replicas.
func (w *world) verify() {
	w.eventually("verify", func(ctx context.Context) error {
		return w.operate(ctx, func(ctx context.Context, a *admin.Admin) error {
			_, err := a.Verify(ctx, admin.VerifyOptions{})
			if errors.Is(err, admin.ErrInconsistent) {
				w.failf("%v", err)
				return nil
			}
			return err
		})
	})
}
