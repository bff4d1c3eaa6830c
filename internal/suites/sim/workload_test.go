package sim

import (
	"context"
	"fmt"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/txclient"
)

// actor is one life of a client.
type actor struct {
	w      *world
	name   string
	home   *site
	client *txclient.Client
	life   context.Context
	// die ends the life at once, with no last word to anyone.
	die func()
}

func (w *world) newActor(host, name string, home *site, options ...txclient.Option) *actor {
	a := &actor{w: w, name: name, home: home}
	var err error
	if a.client, err = txclient.New(w.On(host), w.configOn(host, home), append(options, txclient.WithSite(home.Name))...); err != nil {
		panic(err)
	}
	life, cancel := context.WithCancel(context.Background())
	a.life, a.die = life, func() {
		w.Net.Kill(host)
		cancel()
	}
	return a
}

func (a *actor) close() {
	if err := a.client.Close(); err != nil {
		a.w.T.Errorf("closing %s: %v", a.name, err)
	}
	a.die()
}

// runClient runs transactions until the storm ends, as a new client after each death.
func (w *world) runClient(i int) {
	p, d := w.clients[i], newDice(w.seed, uint64(100+i))
	time.Sleep(p.late)
	for life, serial := 0, 0; w.storming.Err() == nil; life++ {
		options := []txclient.Option{txclient.WithProtocol(p.protocol), txclient.WithMaxPromotions(p.maxPromotions)}
		if local := w.service(w.sites[p.site], 0); p.embedded && local != nil {
			options = append(options, txclient.WithLocalService(local))
		}
		a := w.newActor(clientHost(i), fmt.Sprintf("%s.%d", clientHost(i), life), w.sites[p.site], options...)
		w.mu.Lock()
		w.clientKillers[i] = a.die
		w.mu.Unlock()
		for ; a.life.Err() == nil && w.storming.Err() == nil; serial++ {
			time.Sleep(d.upTo(p.think))
			var burst sync.WaitGroup
			for j := range p.burst {
				d, label := d.fork(), fmt.Sprintf("%d.%d.%d", i, serial, j)
				burst.Go(func() { a.act(d, label, p) })
			}
			burst.Wait()
		}
		a.close()
	}
}

func (a *actor) act(d dice, label string, p clientPlan) {
	deadline := pick(d, timeout/10, timeout, 4*timeout, 4*timeout)
	if p.shortDeadlines {
		deadline = min(deadline, timeout/2)
	}
	ctx, cancel := context.WithTimeout(a.life, deadline)
	defer cancel()
	if d.chance(0.15) {
		if questions := a.w.questionsSoFar(); len(questions) > 0 {
			_ = a.ask(ctx, d, pick(d, questions...)) // it is asked again after the storm
			return
		}
	}
	s := script{group: pick(d, a.w.groups...), style: pick(d, begin, begin, update, update, view), local: d.chance(0.3)}
	writes := s.style != view && d.chance(0.9)
	for i := range 1 + d.IntN(4) {
		s.ops = append(s.ops, a.w.drawOp(d, writes && d.chance(0.4), fmt.Sprintf("%s.%d", label, i)))
	}
	if writes {
		s.ops = append(s.ops, a.w.drawOp(d, true, label))
	}
	if d.chance(0.2) {
		s.pauseBeforeCommit = d.upTo(pick(d, timeout/10, 3*timeout))
	}
	s.ignoresReadErrors = d.chance(0.3)
	if d.chance(0.04) {
		s.dieAfter = 1 + d.upTo(4*a.w.delays[0])
	}
	if d.chance(a.w.across) {
		s = a.w.spread(d, s)
	}
	s.guardIncrements()
	if p.blindWrites {
		s = script{group: a.w.groups[0], style: update, ops: []history.Op{a.w.drawOp(d, true, label)}}
	}
	_ = a.run(ctx, s) // any outcome will do during the storm
}

// spread deals a script's operations to the groups, which may leave them all in one.
func (w *world) spread(d dice, s script) script {
	groups := shuffled(d, w.groups)[:min(len(w.groups), pick(d, 2, 2, len(w.groups)))]
	for i, op := range s.ops {
		if op.Kind == history.KindScan && op.To != "" && op.To <= op.Key {
			op.To = "" // An empty range would not bring its group into the transaction.
		}
		s.ops[i] = op.In(groups[(i+pick(d, 0, 0, 0, 1))%len(groups)])
	}
	s.across, s.named, s.askAgain = true, d.chance(0.4), d.chance(0.05)
	s.local = s.local && len(s.groups()) == 1
	if d.chance(0.3) {
		s.pauseBetween = d.upTo(4 * w.delays[0])
	}
	return s
}

// guardIncrements bounds those that the script overwrites. A client drops them otherwise,
// and so does not refuse a cell that holds no number.
func (s script) guardIncrements() {
	for i, op := range s.ops {
		if op.Kind == history.KindAdd && !op.Bounded && s.overwrites(i) {
			s.ops[i] = history.AddAtLeast(op.Key, op.Attr, op.Delta, math.MinInt64).In(op.Group)
		}
	}
}

// counter is the attribute that is added to. It sorts before the others.
const counter = "n"

// drawCount returns an operation on a counter. Most are increments, which keep it near a bound.
func (w *world) drawCount(d dice, write bool, label string) history.Op {
	key, n := key(d.IntN(min(w.keys, 2))), int64(1+d.IntN(1000))
	switch {
	case !write:
		return history.GetAbsent(key, counter)
	case d.chance(0.03):
		return pick(d, history.Put(key, counter, "no number: "+label), history.Add(key, counter, math.MaxInt64))
	case d.chance(0.12):
		return pick(d, history.Put(key, counter, history.Integer(n)), history.Delete(key, counter))
	case d.chance(0.3):
		return history.AddAtLeast(key, counter, -2*n, 0)
	}
	return history.Add(key, counter, n)
}

// attrs are the attributes of a row, in order.
var attrs = []string{"x", "y"}

func key(i int) string { return fmt.Sprintf("k%d", i) }

func (w *world) drawKey(d dice) string { return key(d.IntN(w.keys)) }

// drawSize returns the padding of a value.
func (w *world) drawSize(d dice) int {
	switch {
	case w.valueSize == cacheFilling:
		return cellcache.MaxValue - 200 + d.IntN(210) // a few are too large to cache
	case w.valueSize == largeValues && d.chance(0.05):
		return pick(d, 100<<10, 100<<10, 600<<10)
	case d.chance(0.02):
		return pick(d, 1500, 20000) // several datagrams; too large to inline
	}
	return 0
}

func (w *world) drawOp(d dice, write bool, value string) history.Op {
	if d.chance(w.counts) {
		return w.drawCount(d, write, value)
	}
	key, attr := w.drawKey(d), pick(d, attrs...)
	switch {
	case write && d.chance(w.deletes):
		return pick(d, history.Delete(key, attr), history.DeleteRow(key))
	case write:
		return history.Put(key, attr, value+strings.Repeat(".", w.drawSize(d)))
	case !d.chance(w.scans):
		return history.GetAbsent(key, attr)
	}
	limit := d.IntN(3)
	if w.valueSize != smallValues {
		limit++ // a whole group would be costly to send
	}
	scan := history.Scan(pick(d, "", key), pick(d, "", w.drawKey(d)), limit)
	return pick(d, history.GetRow(key, nil), scan, scan)
}
