package sim

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// actor is one life of a client.
type actor struct {
	w      *world
	name   string
	client *txclient.Client
	life   context.Context
	// die ends the life at once, with no last word to anyone.
	die func()
}

// unknownCommit is a commit whose outcome is to be asked for.
type unknownCommit struct {
	group  string
	id     txclient.ID
	record *history.Tx
}

func (w *world) newActor(host, name string, home *site, options ...txclient.Option) *actor {
	a := &actor{w: w, name: name}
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

// style is how a transaction is run.
type style string

const (
	begin  style = "Begin"
	update style = "Update"
	view   style = "View"
)

// script is one transaction, fixed before it runs.
type script struct {
	group string
	style style
	local bool
	// ops lack their results.
	ops []history.Op
	// ignoresReadErrors takes a read that failed for one that found nothing.
	ignoresReadErrors bool
	// pauseBeforeCommit is spent between the reads and the commit.
	pauseBeforeCommit time.Duration
	// dieAfter, if set, is how far into its commit the client dies.
	dieAfter time.Duration
}

func (a *actor) act(d dice, label string, p clientPlan) {
	deadline := pick(d, timeout/10, timeout, 4*timeout, 4*timeout)
	if p.shortDeadlines {
		deadline = min(deadline, timeout/2)
	}
	ctx, cancel := context.WithTimeout(a.life, deadline)
	defer cancel()
	if d.chance(0.15) {
		if unknowns := a.w.unknownCommits(); len(unknowns) > 0 {
			_ = a.ask(ctx, pick(d, unknowns...)) // it is asked again after the storm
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
	if p.blindWrites {
		s = script{group: a.w.groups[0], style: update, ops: []history.Op{a.w.drawOp(d, true, label)}}
	}
	_ = a.run(ctx, s) // any outcome will do during the storm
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

// run runs a script and records what the client was told.
func (a *actor) run(ctx context.Context, s script) error {
	record, options := a.w.history.Begin(a.name, s.group), []txclient.TxOption{}
	if s.local {
		record, options = record.Local(), append(options, txclient.LocalRead())
	}
	var result txclient.Result
	var death *time.Timer
	body := func(tx *txclient.Tx) error {
		record.Attempt()
		for _, op := range s.ops {
			if err := perform(tx, &op); err != nil && (!s.ignoresReadErrors || op.Kind != history.KindGet) {
				return err
			}
			record.Add(op)
		}
		result.Position = tx.Position()
		record.ReadAt(history.Position(tx.Position()))
		time.Sleep(s.pauseBeforeCommit)
		if s.dieAfter > 0 && death == nil {
			death = time.AfterFunc(s.dieAfter, a.die)
		}
		return nil
	}
	var err error
	switch s.style {
	case view:
		err = a.client.View(ctx, s.group, body, options...)
	case update:
		result, err = a.client.Transact(ctx, s.group, body, options...)
	case begin:
		var tx *txclient.Tx
		if tx, err = a.client.Begin(ctx, s.group, options...); err == nil {
			if err = body(tx); err == nil {
				result, err = a.commit(ctx, tx, s)
			}
		}
	}
	if death != nil {
		death.Stop()
	}
	a.w.Note("%s %s %s local=%t: %+v %v", a.name, s.style, s.group, s.local, result, err)
	record.SetID(string(result.ID))
	switch unknown, isUnknown := errors.AsType[*txclient.UnknownOutcomeError](err); {
	case err == nil:
		record.Committed(history.Position(result.Position))
		a.w.ledger.acknowledge(txlog.Group(s.group), txlog.Position(result.Position))
	case isUnknown:
		record.Unknown()
		a.w.mu.Lock()
		a.w.unknowns = append(a.w.unknowns, unknownCommit{s.group, unknown.ID, record})
		a.w.mu.Unlock()
	case errors.Is(err, txclient.ErrConflict), errors.Is(err, txclient.ErrUnavailable), errors.Is(err, txclient.ErrTooOld):
		record.Aborted()
	default:
		a.w.T.Errorf("%s got an error of no expected kind: %v", a.name, err)
	}
	return err
}

// commit ends a transaction from Begin. A caller that ignores errors gives that a
// deadline of its own, so it goes ahead after the reads have run out of time.
func (a *actor) commit(ctx context.Context, tx *txclient.Tx, s script) (txclient.Result, error) {
	if s.ignoresReadErrors {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(a.life, 2*timeout)
		defer cancel()
	}
	return tx.Commit(ctx)
}

// perform runs an operation and fills in its result.
func perform(tx *txclient.Tx, op *history.Op) (err error) {
	switch op.Kind {
	case history.KindPut:
		return tx.Put(op.Key, op.Attr, []byte(op.Value))
	case history.KindDelete:
		return tx.Delete(op.Key, op.Attr)
	case history.KindDeleteRow:
		return tx.DeleteRow(op.Key)
	case history.KindGet:
		var value []byte
		if value, err = tx.Get(op.Key, op.Attr); err == nil {
			*op = history.Get(op.Key, op.Attr, string(value))
		}
	case history.KindGetRow:
		var row txclient.Row
		row, err = tx.GetRow(op.Key)
		*op = history.GetRow(op.Key, texts(row))
	case history.KindScan:
		for row, err := range tx.Scan(op.Key, op.To, op.Limit) {
			if err != nil {
				return err
			}
			op.Rows = append(op.Rows, history.Row{Key: row.Key, Attrs: texts(row)})
		}
	}
	if errors.Is(err, txclient.ErrNotFound) {
		return nil
	}
	return err
}

func texts(row txclient.Row) map[string]string {
	attrs := map[string]string{}
	for name, value := range row.Attrs {
		attrs[name] = string(value)
	}
	return attrs
}

func (w *world) unknownCommits() []unknownCommit {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.unknowns
}

// ask records the outcome of an unknown commit. It returns an error if none came, though
// one still could.
func (a *actor) ask(ctx context.Context, q unknownCommit) error {
	result, err := a.client.Outcome(ctx, q.group, q.id)
	a.w.Note("%s Outcome %s: %+v %v", a.name, q.group, result, err)
	switch {
	case err == nil:
		q.record.Answer(history.Committed, history.Position(result.Position))
	case errors.Is(err, txclient.ErrConflict):
		q.record.Answer(history.Aborted, 0)
	case !errors.Is(err, txclient.ErrUnknownOutcome):
		a.w.T.Errorf("%s got an outcome of no expected kind: %v", a.name, err)
	case !errors.Is(err, txclient.ErrTooOld):
		return err
	}
	return nil
}
