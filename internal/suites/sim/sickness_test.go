package sim

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// scope is the calls that a store's sickness strikes. The zero value is all.
type scope struct {
	kinds []memstore.OpKind
	group string
	// via is one service's link to a shared store.
	via store.Store
}

func (c scope) covers(op memstore.Op) bool {
	return (c.kinds == nil || slices.Contains(c.kinds, op.Kind)) &&
		(c.group == "" || string(op.Group) == c.group || strings.HasSuffix(string(op.Record), "/"+c.group)) &&
		(c.via == nil || c.via == op.Via)
}

func (w *world) drawScope(d dice, s *site) scope {
	c := scope{kinds: pick(d, nil, nil, nil,
		[]memstore.OpKind{memstore.Swap, memstore.Append, memstore.Write, memstore.Trim, memstore.Collect},
		[]memstore.OpKind{memstore.Swap},
		[]memstore.OpKind{memstore.Append, memstore.Write},
		[]memstore.OpKind{memstore.Entries, memstore.Get, memstore.Scan},
		[]memstore.OpKind{memstore.Entries},
		[]memstore.OpKind{memstore.Trim, memstore.Collect},
	)}
	if d.chance(0.3) {
		c.group = pick(d, w.groups...)
	}
	if p := w.service(s, d.IntN(w.services)); d.chance(0.3) && w.services > 1 && p != nil {
		c.via = p.Store
	}
	return c
}

// sickenStore makes some of the calls to a site's store hang, crawl or fail.
func (w *world) sickenStore(d dice, s *site) {
	w.cureStore(s)
	c, released := w.drawScope(d, s), make(chan struct{})
	var hook func(memstore.Op) error
	symptom := pick(d, "hangs", "hangs", "hangs", "crawls", "crawls", "fails", "is throttled")
	delay := pick(d, timeout/4, 3*timeout/4, 3*timeout/2)
	switch symptom {
	case "hangs":
		hook = memstore.Hang(released)
	case "crawls":
		hook = memstore.Crawl(delay)
	case "fails":
		hook = func(memstore.Op) error { return memstore.ErrInjected }
	default:
		hook = memstore.Throttle(delay / 4)
	}
	w.Note("the store of %s %s (%v): calls %v, group %q, one service only %t", s.Name, symptom, delay, c.kinds, c.group, c.via != nil)
	s.release = sync.OnceFunc(func() { close(released) })
	w.Disks[s.Name].Intercept(func(op memstore.Op) error {
		if c.covers(op) {
			return hook(op)
		}
		return nil
	})
}

func (w *world) cureStore(s *site) {
	w.Disks[s.Name].Intercept(nil)
	s.release()
}

// silence is the directions in which some hosts are cut off.
type silence struct{ deaf, mute bool }

// cutOff silences some hosts towards all others.
func (w *world) cutOff(hosts []string, how silence) {
	w.Note("cut off %v: %+v", hosts, how)
	others := []string{"operator"}
	for _, s := range w.sites {
		others = append(others, s.hosts...)
	}
	for _, other := range slices.DeleteFunc(others, func(host string) bool { return slices.Contains(hosts, host) }) {
		for _, host := range hosts {
			if how.deaf {
				w.Net.Cut(other, host)
			}
			if how.mute {
				w.Net.Cut(host, other)
			}
		}
	}
}

// sickenNetwork makes a site's services deaf, mute or both. It reports whether the
// site's clients are too.
func (w *world) sickenNetwork(d dice, s *site) (clientsToo bool) {
	hosts, clientsToo := w.Hosts(s.Name), d.chance(0.5)
	if clientsToo {
		hosts = s.hosts
	}
	w.cutOff(hosts, pick(d, silence{deaf: true}, silence{deaf: true}, silence{mute: true}, silence{true, true}))
	return clientsToo
}

// damage spoils a site's store. It returns a function that reports whether the
// site's services have by now had the means to notice.
func (w *world) damage(d dice, s *site) (damageIsEvident func() bool) {
	s.damaged = true
	if d.chance(0.4) {
		part := pick(d, memstore.Records, memstore.Log, memstore.Data)
		w.Note("damage the %s of %s", part, s.Name)
		w.Disks[s.Name].Damage(part)
		return w.Disks[s.Name].DamageReported
	}
	part := pick(d, memstore.Log, memstore.Data, memstore.Data)
	w.Note("%s silently loses its %s", s.Name, part)
	w.Crash(s.Name)
	w.Disks[s.Name].Lose(part)
	// A log that was collected, or a floor that was never raised, loses nothing.
	needed := w.scribe.stored(s.Name, txlog.System).Floor.Written > 0 && (part == memstore.Data || w.plan.history == time.Hour)
	w.boot(s)
	return func() bool { return needed }
}

// wipe gives a site an empty store.
func (w *world) wipe(s *site) {
	w.Note("wipe %s", s.Name)
	w.Crash(s.Name)
	w.giveDisk(s)
}

// absence is how a member is kept away while the sites change.
type absence uint8

const (
	present absence = iota
	poweredOff
	unplugged
)

func (w *world) sendAway(s *site, how absence) {
	w.Note("%s goes away", s.Name)
	s.absence = how
	if how == poweredOff {
		w.Crash(s.Name)
	}
	w.healNetwork()
}

func (w *world) bringBack(s *site) {
	w.Note("%s comes back", s.Name)
	s.absence = present
	w.healNetwork()
	w.boot(s)
	w.reload()
}
